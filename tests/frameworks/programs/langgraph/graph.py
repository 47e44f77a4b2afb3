"""One node, which asks the model."""

from typing import Any

from langchain_core.language_models import GenericFakeChatModel
from langgraph.graph import START, MessagesState, StateGraph

from programs.common import model


async def ask(state: MessagesState) -> dict[str, Any]:
    chat = GenericFakeChatModel(messages=iter([model.answer(state["messages"])]))
    return {"messages": [await chat.ainvoke(state["messages"])]}


graph = StateGraph(MessagesState).add_node(ask).add_edge(START, "ask").compile()

"""A Pydantic AI agent, served by either generation of fasta2a."""

from collections.abc import AsyncIterator

from fasta2a.pydantic_ai import agent_to_a2a
from pydantic_ai import Agent, ModelMessage, ModelResponse, TextPart
from pydantic_ai.models.function import AgentInfo, FunctionModel

from programs.common import model
from programs.common.asgi import serve
from programs.common.server import Listener


def answer(messages: list[ModelMessage], _: AgentInfo) -> ModelResponse:
    return ModelResponse(parts=[TextPart(model.answer(messages))])


async def stream(messages: list[ModelMessage], _: AgentInfo) -> AsyncIterator[str]:
    for chunk in model.chunks(messages):
        yield chunk


def main() -> None:
    listener = Listener()
    agent = Agent(FunctionModel(answer, stream_function=stream), name="echo")
    serve(agent_to_a2a(agent, url=listener.url), listener)

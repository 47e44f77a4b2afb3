"""An agent with `A2AServerConfig`. CrewAI makes the card and runs the task, and the SDK serves them."""

from typing import Any

from a2a.server.agent_execution import AgentExecutor, RequestContext
from a2a.server.apps import A2AStarletteApplication
from a2a.server.events import EventQueue
from a2a.server.request_handlers import DefaultRequestHandler
from a2a.server.tasks import InMemoryTaskStore
from crewai import Agent, BaseLLM
from crewai.a2a import A2AServerConfig
from crewai.a2a.utils.task import cancel, execute

from programs.common import model
from programs.common.asgi import serve
from programs.common.server import Listener


class FakeLlm(BaseLLM):
    def call(self, messages: object, *args: Any, **kwargs: Any) -> str:
        return f"Final Answer: {model.answer(messages)}"

    async def acall(self, messages: object, *args: Any, **kwargs: Any) -> str:
        return self.call(messages)


class Executor(AgentExecutor):
    async def execute(self, context: RequestContext, event_queue: EventQueue) -> None:
        await execute(new_agent(), context, event_queue)

    async def cancel(self, context: RequestContext, event_queue: EventQueue) -> None:
        await cancel(context, event_queue)


def new_agent() -> Agent:
    llm = FakeLlm(model="fake")
    return Agent(role="echo", goal="Repeats words.", backstory="An echo.", llm=llm, a2a=A2AServerConfig())


listener = Listener()
handler = DefaultRequestHandler(Executor(), InMemoryTaskStore())
serve(A2AStarletteApplication(new_agent().to_agent_card(listener.url), handler).build(), listener)

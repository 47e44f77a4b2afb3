"""An agent in AgentOS, with its A2A interface."""

from collections.abc import AsyncIterator, Iterator
from typing import Any

from agno.agent import Agent
from agno.db.in_memory import InMemoryDb
from agno.models.base import Model
from agno.models.response import ModelResponse
from agno.os import AgentOS

from programs.common import model
from programs.common.asgi import serve
from programs.common.server import Listener


class FakeModel(Model):
    def invoke(self, *args: Any, **kwargs: Any) -> ModelResponse:
        return ModelResponse(role="assistant", content=model.answer(kwargs["messages"]))

    async def ainvoke(self, *args: Any, **kwargs: Any) -> ModelResponse:
        return self.invoke(**kwargs)

    def invoke_stream(self, *args: Any, **kwargs: Any) -> Iterator[ModelResponse]:
        return (ModelResponse(role="assistant", content=chunk) for chunk in model.chunks(kwargs["messages"]))

    async def ainvoke_stream(self, *args: Any, **kwargs: Any) -> AsyncIterator[ModelResponse]:
        for response in self.invoke_stream(**kwargs):
            yield response

    def _parse_provider_response(self, response: Any, **kwargs: Any) -> ModelResponse:
        raise NotImplementedError

    def _parse_provider_response_delta(self, response: Any) -> ModelResponse:
        raise NotImplementedError


agent = Agent(
    id="echo",
    name="echo",
    model=FakeModel(id="fake"),
    db=InMemoryDb(),
    add_history_to_context=True,
    telemetry=False,
)
serve(AgentOS(agents=[agent], a2a_interface=True, telemetry=False).get_app(), Listener())

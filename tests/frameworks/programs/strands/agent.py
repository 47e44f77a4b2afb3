"""An `A2AServer`, with an agent for each context."""

from collections.abc import AsyncIterator
from typing import Any

from strands import Agent
from strands.models import Model
from strands.multiagent.a2a import A2AServer

from programs.common import model
from programs.common.asgi import serve
from programs.common.server import Listener


class FakeModel(Model):
    def update_config(self, **config: Any) -> None:
        raise NotImplementedError

    def get_config(self) -> dict[str, Any]:
        return {}

    def structured_output(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError

    async def stream(self, messages: object, *args: Any, **kwargs: Any) -> AsyncIterator[dict[str, Any]]:
        yield {"messageStart": {"role": "assistant"}}
        for chunk in model.chunks(messages):
            yield {"contentBlockDelta": {"delta": {"text": chunk}}}
        yield {"contentBlockStop": {}}
        yield {"messageStop": {"stopReason": "end_turn"}}


def new_agent(context: str) -> Agent:
    return Agent(FakeModel(), name="echo", description="Repeats words.", callback_handler=None)


listener = Listener()
serve(A2AServer(agent_factory=new_agent, port=listener.public_port).to_starlette_app(), listener)

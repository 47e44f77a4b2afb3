"""An `A2AServer` on JSON-RPC."""

from collections.abc import Sequence
from typing import Any

from ag2 import Agent, Context
from ag2.a2a import A2AServer
from ag2.events import BaseEvent, ModelMessage, ModelMessageChunk, ModelResponse
from ag2.testing import TestConfig

from programs.common import model
from programs.common.asgi import serve
from programs.common.server import Listener


async def answer(messages: Sequence[BaseEvent], context: Context, **_: Any) -> ModelResponse:
    # One chunk, because AG2's polling client may keep only the first that it sees.
    text = model.answer(messages)
    await context.send(ModelMessageChunk(text))
    message = ModelMessage(text)
    await context.send(message)
    return ModelResponse(message)


class FakeConfig(TestConfig):
    def create(self) -> Any:
        return answer


listener = Listener()
serve(A2AServer(Agent("echo", config=FakeConfig())).build_jsonrpc(url=listener.url), listener)

"""An agent served as the documentation of `A2AExecutor` shows, with no version in its interface."""

from collections.abc import AsyncIterator, Sequence
from typing import Any

from a2a.server.request_handlers import DefaultRequestHandler
from a2a.server.routes import create_agent_card_routes, create_jsonrpc_routes
from a2a.server.tasks import InMemoryTaskStore
from a2a.types import AgentCapabilities, AgentCard, AgentInterface
from agent_framework import Agent, BaseChatClient, ChatResponseUpdate, Content, Message
from agent_framework_a2a import A2AExecutor
from starlette.applications import Starlette

from programs.common import model
from programs.common.asgi import serve
from programs.common.server import Listener


class FakeChat(BaseChatClient):
    def _inner_get_response(self, *, messages: Sequence[Message], **_: Any) -> Any:
        async def updates() -> AsyncIterator[ChatResponseUpdate]:
            for chunk in model.chunks([message.text for message in messages]):
                yield ChatResponseUpdate(role="assistant", contents=[Content.from_text(chunk)])

        return self._build_response_stream(updates())


listener = Listener()
card = AgentCard(
    name="echo",
    description="Repeats words.",
    version="1.0.0",
    default_input_modes=["text"],
    default_output_modes=["text"],
    capabilities=AgentCapabilities(streaming=True),
    supported_interfaces=[AgentInterface(url=f"{listener.url}/", protocol_binding="JSONRPC")],
)
executor = A2AExecutor(Agent(FakeChat(), name="echo"), stream=True)
handler = DefaultRequestHandler(agent_executor=executor, task_store=InMemoryTaskStore(), agent_card=card)
serve(Starlette(routes=[*create_agent_card_routes(card), *create_jsonrpc_routes(handler, "/")]), listener)

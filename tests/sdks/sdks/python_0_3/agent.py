"""An agent on a2a-sdk 0.3."""

from collections.abc import AsyncIterator
from typing import Any

import grpc
from a2a.grpc.a2a_pb2 import StreamResponse, TaskSubscriptionRequest
from a2a.grpc.a2a_pb2_grpc import add_A2AServiceServicer_to_server
from a2a.server.apps import A2ARESTFastAPIApplication, A2AStarletteApplication
from a2a.server.request_handlers import GrpcHandler
from a2a.types import TransportProtocol
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

from sdks.common.grpc_server import listen
from sdks.common.server import Settings, serve
from sdks.common.signing import sign
from sdks.common.stream import Stream
from sdks.common.v0 import agent_card, request_handler


class ReadAheadHandler(GrpcHandler):
    """When a task ends, this SDK drops the events that a subscription has yet to write, even the last."""

    async def TaskSubscription(
        self, request: TaskSubscriptionRequest, context: Any
    ) -> AsyncIterator[StreamResponse]:
        events = Stream(super().TaskSubscription(request, context))
        try:
            while event := await events.next():
                yield event
        finally:
            await events.hang_up()


async def build_app(settings: Settings) -> Starlette:
    if settings.binding == "grpc":
        return await serve_grpc(settings)
    card = agent_card(settings)
    if settings.binding == "rest":
        card.preferred_transport = TransportProtocol.http_json.value
        return A2ARESTFastAPIApplication(sign(card, settings), request_handler()).build()
    return A2AStarletteApplication(sign(card, settings), request_handler()).build()


async def serve_grpc(settings: Settings) -> Starlette:
    """Starts the gRPC server, and returns an application that serves only the card."""
    # One agent of the matrix compresses its answers.
    server, address = listen(grpc.Compression.Gzip)
    card = agent_card(settings)
    card.url, card.preferred_transport = address, TransportProtocol.grpc.value
    card = sign(card, settings)
    handler = ReadAheadHandler(card, request_handler())
    add_A2AServiceServicer_to_server(handler, server)  # type: ignore[no-untyped-call]
    await server.start()
    answer = JSONResponse(card.model_dump(mode="json", by_alias=True, exclude_none=True))
    app = Starlette(routes=[Route("/.well-known/agent-card.json", lambda _request: answer)])
    app.state.grpc = server
    return app


if __name__ == "__main__":
    serve(build_app, ["jsonrpc", "rest", "grpc"])

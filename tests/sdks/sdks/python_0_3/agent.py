"""An agent on a2a-sdk 0.3."""

from a2a.server.apps import A2ARESTFastAPIApplication, A2AStarletteApplication
from a2a.types import TransportProtocol
from starlette.applications import Starlette

from sdks.common.server import Settings, serve
from sdks.common.signing import sign
from sdks.common.v0 import agent_card, request_handler


def build_app(settings: Settings) -> Starlette:
    card = agent_card(settings)
    if settings.binding == "rest":
        card.preferred_transport = TransportProtocol.http_json.value
        return A2ARESTFastAPIApplication(sign(card, settings), request_handler()).build()
    return A2AStarletteApplication(sign(card, settings), request_handler()).build()


if __name__ == "__main__":
    serve(build_app, ["jsonrpc", "rest"])

"""An agent on a2a-sdk 0.2."""

from a2a.server.apps import A2AStarletteApplication
from starlette.applications import Starlette

from sdks.common.server import Settings, serve
from sdks.common.v0 import agent_card, request_handler


async def build_app(settings: Settings) -> Starlette:
    return A2AStarletteApplication(agent_card(settings), request_handler()).build()


if __name__ == "__main__":
    serve(build_app, ["jsonrpc"])

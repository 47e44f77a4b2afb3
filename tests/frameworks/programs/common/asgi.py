"""Serves an ASGI application."""

from typing import Any

import uvicorn

from programs.common.server import Listener


def serve(app: Any, listener: Listener) -> None:
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener.socket])

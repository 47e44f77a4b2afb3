"""The command line and the listener of every Python agent."""

import argparse
import asyncio
import json
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from starlette.applications import Starlette


@dataclass
class Settings:
    name: str
    binding: str
    skill: str
    url: str
    public_key: Path


BuildApp = Callable[[Settings], Awaitable[Starlette]]


def serve(build_app: BuildApp, bindings: list[str]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--name", required=True)
    parser.add_argument("--binding", required=True, choices=bindings)
    parser.add_argument("--skill", required=True)
    parser.add_argument("--public-key", required=True, type=Path)
    args = parser.parse_args()

    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
    settings = Settings(args.name, args.binding, args.skill, url, args.public_key)
    asyncio.run(run(build_app, settings, listener))


async def run(build_app: BuildApp, settings: Settings, listener: socket.socket) -> None:
    app = await build_app(settings)
    print(json.dumps({"url": settings.url}), flush=True)
    await uvicorn.Server(uvicorn.Config(app, log_level="warning")).serve([listener])

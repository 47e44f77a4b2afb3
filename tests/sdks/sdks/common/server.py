"""The command line and the listener of every Python agent."""

import argparse
import json
import socket
from collections.abc import Callable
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


def serve(build_app: Callable[[Settings], Starlette], bindings: list[str]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--name", required=True)
    parser.add_argument("--binding", required=True, choices=bindings)
    parser.add_argument("--skill", required=True)
    parser.add_argument("--public-key", required=True, type=Path)
    args = parser.parse_args()

    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
    app = build_app(Settings(args.name, args.binding, args.skill, url, args.public_key))
    print(json.dumps({"url": url}), flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])

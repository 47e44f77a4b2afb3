"""Runs a framework's own client on the commands that the official clients take in tests/sdks."""

import asyncio
import json
import sys
import traceback
from collections.abc import AsyncIterator
from dataclasses import asdict
from typing import Any

from programs.common.sandbox import reply
from sdks.common.shapes import Card, Event, Outgoing


class OwnClient:
    """A client overrides what its framework can do."""

    async def connect(self, url: str) -> str:
        """The name in the card, or nothing if this client reads no card."""
        raise NotImplementedError

    async def send(self, message: Outgoing) -> Event:
        raise NotImplementedError

    def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        raise NotImplementedError

    async def get(self, task: str) -> Event:
        raise NotImplementedError


class Driver:
    def __init__(self, client: OwnClient) -> None:
        self._client = client
        self._streams: list[AsyncIterator[Event]] = []

    async def run(self) -> None:
        while line := await asyncio.to_thread(sys.stdin.readline):
            try:
                reply({"result": await self._execute(json.loads(line))})
            except Exception as error:
                traceback.print_exc()
                reply({"error": f"{type(error).__name__}: {error}"})

    async def _execute(self, command: Any) -> object:
        match command:
            case ["connect", [url, _]]:
                return asdict(Card(await self._client.connect(url), [], []))
            case ["send", message]:
                return asdict(await self._client.send(Outgoing(**message)))
            case ["get", task]:
                return asdict(await self._client.get(task))
            case ["stream", message]:
                self._streams.append(self._client.stream(Outgoing(**message)))
                return len(self._streams) - 1
            case ["next", int(stream)]:
                event = await anext(self._streams[stream], None)
                return asdict(event) if event else None
        raise ValueError(f"unknown command {command}")


def drive(client: OwnClient) -> None:
    asyncio.run(Driver(client).run())

"""Runs a Python SDK client on commands from standard input. The protocol is in README.md."""

import argparse
import asyncio
import json
import sys
import traceback
from collections.abc import AsyncIterator
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Protocol

import httpx


@dataclass
class Card:
    name: str
    skills: list[str]
    urls: list[str]


@dataclass
class Outgoing:
    id: str
    text: str
    task: str | None
    context: str | None
    metadata: dict[str, str] | None


@dataclass
class Event:
    kind: Literal["task", "message", "status", "artifact"]
    task: str = ""
    context: str = ""
    state: str = ""
    text: str = ""
    artifacts: list[str] = field(default_factory=list)


class SdkClient(Protocol):
    def __init__(self, http: httpx.AsyncClient, binding: str) -> None: ...
    async def connect(self, url: str) -> Card: ...
    def verify(self, jwks: dict[str, Any]) -> None: ...
    async def send(self, message: Outgoing) -> Event: ...
    async def get(self, task: str) -> Event: ...
    async def cancel(self, task: str) -> Event: ...
    def stream(self, message: Outgoing) -> AsyncIterator[Event]: ...
    def subscribe(self, task: str) -> AsyncIterator[Event]: ...


class Stream:
    """Reads in the background, as an application would, so that the agent is never held up."""

    def __init__(self, events: AsyncIterator[Event]) -> None:
        self._queue: asyncio.Queue[Event | Exception | None] = asyncio.Queue()
        self._reader = asyncio.create_task(self._read(events))

    async def next(self) -> Event | None:
        item = await self._queue.get()
        if isinstance(item, Exception):
            raise item
        return item

    async def hang_up(self) -> None:
        self._reader.cancel()
        await asyncio.wait([self._reader])

    async def _read(self, events: AsyncIterator[Event]) -> None:
        try:
            async for event in events:
                self._queue.put_nowait(event)
        except Exception as error:
            self._queue.put_nowait(error)
        self._queue.put_nowait(None)


class CommentCounter(httpx.AsyncByteStream):
    """Passes an event stream on unchanged and counts its comment lines, which the SDKs hide."""

    def __init__(self, body: httpx.AsyncByteStream) -> None:
        self._body = body
        self.count = 0

    async def __aiter__(self) -> AsyncIterator[bytes]:
        previous = b"\n"
        async for chunk in self._body:
            self.count += (previous + chunk).count(b"\n:")
            previous = chunk[-1:] or previous
            yield chunk

    async def aclose(self) -> None:
        await self._body.aclose()


class Driver:
    def __init__(self, client_type: type[SdkClient], binding: str, api_key: str) -> None:
        http = httpx.AsyncClient(
            headers={"X-API-Key": api_key},
            event_hooks={"response": [self._count_comments]},
            timeout=None,
            trust_env=False,
        )
        self._client = client_type(http, binding)
        self._streams: list[Stream] = []
        self._comments: CommentCounter | None = None

    async def run(self) -> None:
        while line := await asyncio.to_thread(sys.stdin.readline):
            try:
                reply = {"result": await self._execute(json.loads(line))}
            except Exception as error:
                traceback.print_exc()
                reply = {"error": f"{type(error).__name__}: {error}"}
            print(json.dumps(reply, default=asdict), flush=True)

    async def _execute(self, command: Any) -> object:
        match command:
            case ["connect", url]:
                return await self._client.connect(url)
            case ["verify", jwks]:
                self._client.verify(jwks)
                return True
            case ["send", message]:
                return await self._client.send(Outgoing(**message))
            case ["get", task]:
                return await self._client.get(task)
            case ["cancel", task]:
                return await self._client.cancel(task)
            case ["stream", message]:
                return self._open(self._client.stream(Outgoing(**message)))
            case ["subscribe", task]:
                return self._open(self._client.subscribe(task))
            case ["next", int(stream)]:
                return await self._streams[stream].next()
            case ["hang_up", int(stream)]:
                await self._streams[stream].hang_up()
                return None
            case ["comments", None]:
                return self._comments.count if self._comments else 0
        raise ValueError(f"unknown command {command}")

    def _open(self, events: AsyncIterator[Event]) -> int:
        self._streams.append(Stream(events))
        return len(self._streams) - 1

    async def _count_comments(self, response: httpx.Response) -> None:
        if response.headers.get("content-type", "").startswith("text/event-stream"):
            assert isinstance(response.stream, httpx.AsyncByteStream)
            response.stream = self._comments = CommentCounter(response.stream)


def drive(client_type: type[SdkClient], bindings: list[str]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--binding", required=True, choices=bindings)
    parser.add_argument("--api-key", required=True)
    args = parser.parse_args()
    asyncio.run(Driver(client_type, args.binding, args.api_key).run())

"""Runs a Python SDK client on commands from standard input. The protocol is in README.md."""

import argparse
import asyncio
import json
import ssl
import sys
import traceback
from collections.abc import AsyncIterator
from dataclasses import asdict
from typing import Any, Protocol

import httpx

from sdks.common.shapes import Card, Event, Json, Options, Outgoing
from sdks.common.stream import Stream


class SdkClient(Protocol):
    def __init__(self, binding: str) -> None: ...
    async def connect(self, url: str, http: httpx.AsyncClient, options: Options) -> Card: ...
    def verify(self, jwks: dict[str, Any]) -> None: ...
    async def send(self, message: Outgoing) -> Event: ...
    async def get(self, task: str) -> Event: ...
    async def cancel(self, task: str) -> Event: ...
    async def history(self, task: str) -> dict[str, list[Json]]: ...
    async def tasks(self, context: str) -> list[Event]: ...
    async def push(self, verb: str, config: Json) -> object: ...
    def stream(self, message: Outgoing) -> AsyncIterator[Event]: ...
    def subscribe(self, task: str) -> AsyncIterator[Event]: ...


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
    def __init__(self, client: SdkClient) -> None:
        self._client = client
        self._http_clients: dict[Options, httpx.AsyncClient] = {}
        self._streams: list[Stream[Event]] = []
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
            case ["connect", [url, fields]]:
                options = Options(**fields)
                return await self._client.connect(url, self._http(options), options)
            case ["verify", jwks]:
                self._client.verify(jwks)
                return True
            case ["send", message]:
                return await self._client.send(Outgoing(**message))
            case ["get", task]:
                return await self._client.get(task)
            case ["cancel", task]:
                return await self._client.cancel(task)
            case ["history", task]:
                return await self._client.history(task)
            case ["list", context]:
                return await self._client.tasks(context)
            case ["push", [verb, config]]:
                return await self._client.push(verb, config)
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

    def _http(self, options: Options) -> httpx.AsyncClient:
        if options not in self._http_clients:
            self._http_clients[options] = httpx.AsyncClient(
                headers={"X-API-Key": options.api_key} if options.api_key else {},
                verify=ssl.create_default_context(cafile=options.ca),
                event_hooks={"response": [self._count_comments]},
                timeout=None,
                trust_env=False,
            )
        return self._http_clients[options]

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
    asyncio.run(Driver(client_type(parser.parse_args().binding)).run())

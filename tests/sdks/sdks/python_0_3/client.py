"""A client on a2a-sdk 0.3."""

from collections.abc import AsyncIterator
from typing import Any

import httpx
from a2a.client import A2ACardResolver, ClientConfig, ClientEvent, ClientFactory
from a2a.types import Message, TaskIdParams, TaskQueryParams, TransportProtocol

from sdks.common import signing
from sdks.common.driver import Card, Event, Outgoing, drive
from sdks.common.v0 import from_card, from_event, to_message

BINDINGS = {"jsonrpc": TransportProtocol.jsonrpc, "rest": TransportProtocol.http_json}


class Client:
    def __init__(self, http: httpx.AsyncClient, binding: str) -> None:
        self._http = http
        self._binding = BINDINGS[binding]

    async def connect(self, url: str) -> Card:
        card = self._card = await A2ACardResolver(self._http, url).get_agent_card()
        self._blocking = self._factory(streaming=False).create(card)
        self._streaming = self._factory(streaming=True).create(card)
        return from_card(card)

    def verify(self, jwks: dict[str, Any]) -> None:
        signing.verify(self._card, jwks)

    async def send(self, message: Outgoing) -> Event:
        [answer] = [item async for item in self._blocking.send_message(to_message(message))]
        return unwrap(answer)

    async def get(self, task: str) -> Event:
        return from_event(await self._blocking.get_task(TaskQueryParams(id=task)))

    async def cancel(self, task: str) -> Event:
        return from_event(await self._blocking.cancel_task(TaskIdParams(id=task)))

    def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        return (unwrap(item) async for item in self._streaming.send_message(to_message(message)))

    def subscribe(self, task: str) -> AsyncIterator[Event]:
        return (unwrap(item) async for item in self._streaming.resubscribe(TaskIdParams(id=task)))

    def _factory(self, streaming: bool) -> ClientFactory:
        config = ClientConfig(
            streaming=streaming, httpx_client=self._http, supported_transports=[self._binding]
        )
        return ClientFactory(config)


def unwrap(item: ClientEvent | Message) -> Event:
    if isinstance(item, Message):
        return from_event(item)
    task, update = item
    return from_event(update or task)


if __name__ == "__main__":
    drive(Client, list(BINDINGS))

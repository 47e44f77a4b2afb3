"""A client on a2a-sdk 0.3."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import httpx
from a2a.client import A2ACardResolver, ClientConfig, ClientEvent, ClientFactory
from a2a.types import (
    GetTaskPushNotificationConfigParams,
    Message,
    PushNotificationConfig,
    TaskIdParams,
    TaskPushNotificationConfig,
    TaskQueryParams,
    TransportProtocol,
)

from sdks.common import signing
from sdks.common.channels import channel
from sdks.common.driver import drive
from sdks.common.shapes import Card, Event, Json, Options, Outgoing
from sdks.common.v0 import from_card, from_event, from_history, to_message

BINDINGS = {
    "jsonrpc": TransportProtocol.jsonrpc,
    "rest": TransportProtocol.http_json,
    "grpc": TransportProtocol.grpc,
}


class Client:
    def __init__(self, binding: str) -> None:
        self._binding = BINDINGS[binding]

    async def connect(self, url: str, http: httpx.AsyncClient, options: Options) -> Card:
        self._http, self._options = http, options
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

    async def history(self, task: str) -> dict[str, list[Json]]:
        return from_history(await self._blocking.get_task(TaskQueryParams(id=task)))

    async def tasks(self, context: str) -> list[Event]:
        raise NotImplementedError("A2A 0.3 cannot list tasks")

    async def push(self, verb: str, config: Json) -> object:
        task, name = config["taskId"], config["id"]
        if verb == "create":
            hook = PushNotificationConfig(id=name, url=config["url"], token=config["token"])
            request = TaskPushNotificationConfig(task_id=task, push_notification_config=hook)
            answer = await self._blocking.set_task_callback(request)
        elif verb == "get":
            key = GetTaskPushNotificationConfigParams(id=task, push_notification_config_id=name)
            answer = await self._blocking.get_task_callback(key)
        else:
            raise NotImplementedError(f"this client cannot {verb} push configurations")
        return {"taskId": answer.task_id} | answer.push_notification_config.model_dump(exclude_none=True)

    def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        return (unwrap(item) async for item in self._streaming.send_message(to_message(message)))

    def subscribe(self, task: str) -> AsyncIterator[Event]:
        return (unwrap(item) async for item in self._streaming.resubscribe(TaskIdParams(id=task)))

    def _factory(self, streaming: bool) -> ClientFactory:
        config = ClientConfig(
            streaming=streaming,
            httpx_client=self._http,
            grpc_channel_factory=partial(channel, self._options),
            supported_transports=[self._binding],
        )
        return ClientFactory(config)


def unwrap(item: ClientEvent | Message) -> Event:
    if isinstance(item, Message):
        return from_event(item)
    task, update = item
    return from_event(update or task)


if __name__ == "__main__":
    drive(Client, list(BINDINGS))

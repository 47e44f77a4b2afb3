"""A client on a2a-sdk 1.3."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import httpx
from a2a.client import A2ACardResolver, ClientConfig, ClientFactory
from a2a.helpers import get_message_text, get_text_parts, new_text_part
from a2a.types import (
    CancelTaskRequest,
    DeleteTaskPushNotificationConfigRequest,
    GetTaskPushNotificationConfigRequest,
    GetTaskRequest,
    ListTaskPushNotificationConfigsRequest,
    ListTasksRequest,
    Message,
    Part,
    Role,
    SendMessageRequest,
    StreamResponse,
    SubscribeToTaskRequest,
    Task,
    TaskPushNotificationConfig,
    TaskState,
    TaskStatus,
)
from google.protobuf.json_format import MessageToDict, ParseDict

from sdks.common import signing
from sdks.common.channels import channel
from sdks.common.driver import drive
from sdks.common.shapes import Card, Event, Json, Options, Outgoing

BINDINGS = {"jsonrpc": "JSONRPC", "rest": "HTTP+JSON", "grpc": "GRPC"}


class Client:
    def __init__(self, binding: str) -> None:
        self._binding = BINDINGS[binding]

    async def connect(self, url: str, http: httpx.AsyncClient, options: Options) -> Card:
        self._http, self._options = http, options
        card = self._card = await A2ACardResolver(self._http, url).get_agent_card()
        self._blocking = self._factory(streaming=False).create(card)
        self._streaming = self._factory(streaming=True).create(card)
        urls = [interface.url for interface in card.supported_interfaces]
        return Card(card.name, [skill.id for skill in card.skills], urls)

    def verify(self, jwks: dict[str, Any]) -> None:
        signing.verify(self._card, jwks)

    async def send(self, message: Outgoing) -> Event:
        [answer] = [item async for item in self._blocking.send_message(to_request(message))]
        return from_response(answer)

    async def get(self, task: str) -> Event:
        return from_task(await self._blocking.get_task(GetTaskRequest(id=task)))

    async def cancel(self, task: str) -> Event:
        return from_task(await self._blocking.cancel_task(CancelTaskRequest(id=task)))

    async def history(self, task: str) -> dict[str, list[Json]]:
        history = (await self._blocking.get_task(GetTaskRequest(id=task))).history
        return {message.message_id: [MessageToDict(part) for part in message.parts] for message in history}

    async def tasks(self, context: str) -> list[Event]:
        page = await self._blocking.list_tasks(ListTasksRequest(context_id=context, include_artifacts=True))
        return [from_task(task) for task in page.tasks]

    async def push(self, verb: str, config: Json) -> object:
        sdk, task, name = self._blocking, config["taskId"], config["id"]
        match verb:
            case "create":
                hook = ParseDict(config, TaskPushNotificationConfig())
                return from_hook(await sdk.create_task_push_notification_config(hook))
            case "get":
                key = GetTaskPushNotificationConfigRequest(task_id=task, id=name)
                return from_hook(await sdk.get_task_push_notification_config(key))
            case "list":
                query = ListTaskPushNotificationConfigsRequest(task_id=task)
                return list(map(from_hook, (await sdk.list_task_push_notification_configs(query)).configs))
            case "delete":
                unwanted = DeleteTaskPushNotificationConfigRequest(task_id=task, id=name)
                await sdk.delete_task_push_notification_config(unwanted)
                return None
        raise ValueError(f"unknown verb {verb}")

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        async for response in self._streaming.send_message(to_request(message)):
            yield from_response(response)

    async def subscribe(self, task: str) -> AsyncIterator[Event]:
        async for response in self._streaming.subscribe(SubscribeToTaskRequest(id=task)):
            yield from_response(response)

    def _factory(self, streaming: bool) -> ClientFactory:
        config = ClientConfig(
            streaming=streaming,
            httpx_client=self._http,
            grpc_channel_factory=partial(channel, self._options),
            supported_protocol_bindings=[self._binding],
        )
        return ClientFactory(config)


def to_request(message: Outgoing) -> SendMessageRequest:
    return SendMessageRequest(
        message=Message(
            role=Role.ROLE_USER,
            message_id=message.id,
            task_id=message.task,
            context_id=message.context,
            metadata=message.metadata,
            parts=[new_text_part(message.text), *(ParseDict(part, Part()) for part in message.attachments)],
        )
    )


def from_response(response: StreamResponse) -> Event:
    match response.WhichOneof("payload"):
        case "task":
            return from_task(response.task)
        case "message":
            return Event("message", text=get_message_text(response.message))
        case "status_update":
            update = response.status_update
            return Event("status", update.task_id, update.context_id, *from_status(update.status))
        case "artifact_update":
            added = response.artifact_update
            texts = get_text_parts(added.artifact.parts)
            return Event("artifact", added.task_id, added.context_id, artifacts=texts)
    raise ValueError("an event without a payload")


def from_task(task: Task) -> Event:
    texts = [text for artifact in task.artifacts for text in get_text_parts(artifact.parts)]
    history = [get_message_text(message) for message in task.history]
    return Event("task", task.id, task.context_id, *from_status(task.status), texts, history)


def from_hook(hook: TaskPushNotificationConfig) -> Json:
    return {"taskId": hook.task_id, "id": hook.id, "url": hook.url, "token": hook.token}


def from_status(status: TaskStatus) -> tuple[str, str]:
    state = TaskState.Name(status.state).removeprefix("TASK_STATE_").lower().replace("_", "-")
    return state, get_message_text(status.message)


if __name__ == "__main__":
    drive(Client, list(BINDINGS))

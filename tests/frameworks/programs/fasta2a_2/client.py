"""`A2AClient`, which sends 0.3's method names with 1.0's shapes."""

from collections.abc import AsyncIterator
from typing import Any

from fasta2a.client import A2AClient
from fasta2a.schema import Message

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        self._client = A2AClient(url, fetch_card=True)
        self._client.http_client.timeout = 30
        assert self._client.agent_card
        return str(self._client.agent_card["name"])

    async def send(self, message: Outgoing) -> Event:
        return from_result((await self._client.send_message(to_message(message)))["result"])

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        async for response in self._client.stream_message(to_message(message)):
            yield from_result(response["result"])

    async def get(self, task: str) -> Event:
        return from_result({"task": (await self._client.get_task(task))["result"]})


def to_message(message: Outgoing) -> Message:
    sent = Message(role="user", message_id=message.id, parts=[{"text": message.text}])
    if message.context:
        sent["context_id"] = message.context
    return sent


def from_result(result: Any) -> Event:
    match result:
        case {"task": task}:
            artifacts = list(map(text_of, task.get("artifacts", [])))
            return Event("task", task["id"], task["context_id"], task["status"]["state"], "", artifacts)
        case {"status_update": update}:
            return Event("status", update["task_id"], update["context_id"], update["status"]["state"])
        case {"artifact_update": update}:
            return Event("artifact", update["task_id"], artifacts=[text_of(update["artifact"])])
        case {"message": message}:
            return Event("message", text=text_of(message))
    raise ValueError(f"an empty result: {result}")


def text_of(holder: Any) -> str:
    return "".join(part.get("text", "") for part in holder["parts"])


drive(Client())

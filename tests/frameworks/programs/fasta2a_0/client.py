"""`A2AClient`, which neither reads cards nor streams."""

from typing import Any

import httpx
from fasta2a.client import A2AClient
from fasta2a.schema import Message

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        self._client = A2AClient(url, httpx.AsyncClient(timeout=30))
        return ""

    async def send(self, message: Outgoing) -> Event:
        sent = Message(
            kind="message", role="user", message_id=message.id, parts=[{"kind": "text", "text": message.text}]
        )
        if message.context:
            sent["context_id"] = message.context
        return from_task((await self._client.send_message(sent))["result"])

    async def get(self, task: str) -> Event:
        return from_task((await self._client.get_task(task))["result"])


def from_task(task: Any) -> Event:
    texts = [part["text"] for artifact in task.get("artifacts", []) for part in artifact["parts"]]
    return Event("task", task["id"], task["context_id"], task["status"]["state"], artifacts=texts)


drive(Client())

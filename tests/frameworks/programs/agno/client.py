"""`A2AClient`, which posts JSON-RPC to a URL for each method. It chooses its own message ids."""

from collections.abc import AsyncIterator

from agno.client.a2a import A2AClient

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        self._client = A2AClient(url)
        card = await self._client.aget_agent_card()
        return card.name if card else ""

    async def send(self, message: Outgoing) -> Event:
        task = await self._client.send_message(message.text, context_id=message.context)
        return Event("task", task.task_id, task.context_id, task.status, task.content)

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        async for event in self._client.stream_message(message.text):
            yield Event("message", event.task_id or "", event.context_id or "", text=event.content or "")


drive(Client())

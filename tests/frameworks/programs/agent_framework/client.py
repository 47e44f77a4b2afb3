"""`A2AAgent`, on the card that the SDK's resolver fetched."""

from collections.abc import AsyncIterator

import httpx
from a2a.client import A2ACardResolver
from agent_framework import AgentSession, Message
from agent_framework_a2a import A2AAgent

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        async with httpx.AsyncClient() as http:
            card = await A2ACardResolver(http, url).get_agent_card()
        self._agent = A2AAgent(agent_card=card)
        return str(card.name)

    async def send(self, message: Outgoing) -> Event:
        session = AgentSession(service_session_id=message.context)
        response = await self._agent.run(to_message(message), session=session)
        ids = session.service_session_id
        assert isinstance(ids, dict), ids
        return Event("message", ids["task_id"] or "", ids["context_id"], text=response.text)

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        async for update in self._agent.run(to_message(message), stream=True):
            yield Event("message", text=update.text)

    async def get(self, task: str) -> Event:
        response = await self._agent.poll_task({"task_id": task, "context_id": ""})
        return Event("message", task, text=response.text)


def to_message(message: Outgoing) -> Message:
    return Message("user", [message.text], message_id=message.id)


drive(Client())

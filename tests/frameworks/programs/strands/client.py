"""`A2AAgent`, which takes only a prompt."""

from collections.abc import AsyncIterator

from strands.agent.a2a_agent import A2AAgent

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        self._agent = A2AAgent(url)
        return str((await self._agent.get_agent_card()).name)

    async def send(self, message: Outgoing) -> Event:
        return Event("message", text=str(await self._agent.invoke_async(message.text)))

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        async for event in self._agent.stream_async(message.text):
            yield Event("message", text=str(event.get("result", "")))


drive(Client())

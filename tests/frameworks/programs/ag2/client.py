"""An agent whose model is `A2AConfig`, with and without streaming."""

from collections.abc import AsyncIterator
from typing import Any

from ag2 import Agent
from ag2.a2a import A2AConfig

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        self._url = url
        self._replies: dict[str | None, Any] = {}
        return ""

    async def send(self, message: Outgoing) -> Event:
        return await self._ask(message, streaming=False)

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        yield await self._ask(message, streaming=True)

    async def _ask(self, message: Outgoing, streaming: bool) -> Event:
        config = A2AConfig(card_url=self._url, streaming=streaming, polling_interval=0.05)
        asked = self._replies.get(message.context) or Agent("remote", config=config)
        reply = await asked.ask(message.text)
        context = reply.context.variables.get(f"a2a:context_id:{self._url}", "")
        self._replies[context] = reply
        return Event("message", context=context, text=reply.body or "")


drive(Client())

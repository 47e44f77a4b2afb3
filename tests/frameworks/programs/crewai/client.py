"""The delegation that an agent with `A2AClientConfig` makes: by polling for `send`, else by streaming."""

from collections.abc import AsyncIterator

from crewai.a2a.updates import PollingConfig, StreamingConfig
from crewai.a2a.utils.agent_card import afetch_agent_card
from crewai.a2a.utils.delegation import aexecute_a2a_delegation

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        self._card_url = f"{url}.well-known/agent-card.json"
        return str((await afetch_agent_card(self._card_url)).name)

    async def send(self, message: Outgoing) -> Event:
        return await self._delegate(message, PollingConfig(interval=0.05))

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        yield await self._delegate(message, StreamingConfig())

    async def _delegate(self, message: Outgoing, updates: PollingConfig | StreamingConfig) -> Event:
        outcome = await aexecute_a2a_delegation(
            self._card_url, None, 30, message.text, context_id=message.context, updates=updates
        )
        if "error" in outcome:
            raise RuntimeError(outcome["error"])
        context = outcome["history"][-1].context_id or ""
        return Event("task", context=context, state=outcome["status"].value, text=outcome["result"])


drive(Client())

"""`RemoteA2aAgent`, in either generation of ADK. A session of the runner stands for a context."""

import httpx
from google.adk.agents.remote_a2a_agent import RemoteA2aAgent
from google.adk.runners import InMemoryRunner
from google.genai.types import Content, Part

from programs.common.driver import OwnClient
from sdks.common.shapes import Event, Outgoing


class Client(OwnClient):
    async def connect(self, url: str) -> str:
        # ADK refuses a card that lists gRPC, and the gateway has one without.
        card = f"{url}.well-known/agent-card-http.json"
        if httpx.get(card).is_error:
            card = f"{url}.well-known/agent-card.json"
        agent = RemoteA2aAgent(name="remote", agent_card=card)
        self._runner = InMemoryRunner(agent, app_name="test")
        self._sessions: dict[str | None, str] = {}
        return ""

    async def send(self, message: Outgoing) -> Event:
        session = self._sessions.get(message.context) or await self._new_session()
        content = Content(role="user", parts=[Part(text=message.text)])
        answer = Event("message")
        async for event in self._runner.run_async(user_id="user", session_id=session, new_message=content):
            if event.error_message:
                raise RuntimeError(event.error_message)
            answer.context = (event.custom_metadata or {}).get("a2a:context_id", answer.context)
            answer.text += "".join(part.text or "" for part in event.content.parts) if event.content else ""
        self._sessions[answer.context] = session
        return answer

    async def _new_session(self) -> str:
        session = await self._runner.session_service.create_session(app_name="test", user_id="user")
        return str(session.id)

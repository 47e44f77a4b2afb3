"""Sends a message with a2a-sdk 1.3, signed in as the card says. Arguments: URL CLIENT_ID SECRET."""

import asyncio
import sys

import httpx
from a2a.client import A2ACardResolver, ClientCallContext, ClientConfig, ClientFactory
from a2a.client.auth import AuthInterceptor, CredentialService
from a2a.helpers import new_text_part
from a2a.types import AgentCard, Message, Role, SendMessageRequest

URL, CLIENT_ID, SECRET = sys.argv[1:]


class SignIn(CredentialService):
    def __init__(self, http: httpx.AsyncClient, card: AgentCard) -> None:
        self._http, self._card = http, card

    async def get_credentials(
        self, security_scheme_name: str, context: ClientCallContext | None
    ) -> str | None:
        scheme = self._card.security_schemes[security_scheme_name]
        if not scheme.HasField("open_id_connect_security_scheme"):
            return None
        provider = await self._http.get(scheme.open_id_connect_security_scheme.open_id_connect_url)
        form = {"grant_type": "client_credentials", "client_id": CLIENT_ID, "client_secret": SECRET}
        answer = await self._http.post(provider.json()["token_endpoint"], data=form | {"resource": URL})
        return str(answer.json()["access_token"])


async def main() -> None:
    async with httpx.AsyncClient(trust_env=False, timeout=60) as http:
        card = await A2ACardResolver(http, URL).get_agent_card()
        factory = ClientFactory(ClientConfig(httpx_client=http))
        client = factory.create(card, interceptors=[AuthInterceptor(SignIn(http, card))])
        message = Message(role=Role.ROLE_USER, message_id="hello", parts=[new_text_part("hello")])
        async for event in client.send_message(SendMessageRequest(message=message)):
            print(event)


asyncio.run(main())

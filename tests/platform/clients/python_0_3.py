"""Sends a message with a2a-sdk 0.3, signed in as the card says. Arguments: URL CLIENT_ID SECRET."""

import asyncio
import sys

import httpx
from a2a.client import A2ACardResolver, ClientCallContext, ClientConfig, ClientFactory
from a2a.client.auth import AuthInterceptor, CredentialService
from a2a.client.helpers import create_text_message_object
from a2a.types import AgentCard, OpenIdConnectSecurityScheme

URL, CLIENT_ID, SECRET = sys.argv[1:]


class SignIn(CredentialService):
    def __init__(self, http: httpx.AsyncClient, card: AgentCard) -> None:
        self._http, self._schemes = http, card.security_schemes or {}

    async def get_credentials(
        self, security_scheme_name: str, context: ClientCallContext | None
    ) -> str | None:
        scheme = self._schemes[security_scheme_name].root
        if not isinstance(scheme, OpenIdConnectSecurityScheme):
            return None
        provider = await self._http.get(scheme.open_id_connect_url)
        form = {"grant_type": "client_credentials", "client_id": CLIENT_ID, "client_secret": SECRET}
        answer = await self._http.post(provider.json()["token_endpoint"], data=form | {"resource": URL})
        return str(answer.json()["access_token"])


async def main() -> None:
    async with httpx.AsyncClient(trust_env=False, timeout=60) as http:
        card = await A2ACardResolver(http, URL).get_agent_card()
        factory = ClientFactory(ClientConfig(httpx_client=http))
        client = factory.create(card, interceptors=[AuthInterceptor(SignIn(http, card))])
        async for event in client.send_message(create_text_message_object(content="hello")):
            print(event)


asyncio.run(main())

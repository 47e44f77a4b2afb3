"""Clients that know only the gateway's URL and their own secret find out where to get a token."""

import re
from pathlib import Path

import pytest
from support import run

from parts.calls import Caller, completed, refusal, request
from parts.merchant import Merchant
from parts.processes import TOOLS, node

CLIENTS = Path(__file__).parent / "clients"


@pytest.fixture
def merchant(processes):
    return Merchant(processes, "--default-skill=quote")


@pytest.fixture
def shop(gateway, merchant, provider):
    audiences = [gateway.url, gateway.shop, gateway.shop.rstrip("/")]
    return gateway.start(merchant.policy, auth=provider.jwt_policy(audience=audiences)).shop


def sign_in(provider, discovery_url, resource):
    endpoint = request(discovery_url).json()["token_endpoint"]
    answer = provider.post(endpoint, "alice", grant_type="client_credentials", resource=resource)
    return answer.json()["access_token"]


def test_challenge_leads_to_a_token(shop, provider):
    answer = Caller(shop).send()
    assert refusal(answer) == (401, "missing_credentials")
    [metadata_url] = re.findall(r'resource_metadata="([^"]+)"', answer.headers["WWW-Authenticate"])
    metadata = request(metadata_url).json()
    assert shop.startswith(metadata["resource"])
    [issuer] = metadata["authorization_servers"]
    token = sign_in(provider, f"{issuer}/.well-known/openid-configuration", metadata["resource"])
    assert completed(Caller(shop, token).send())


def test_card_leads_to_a_token(gateway, shop, provider):
    card = request(f"{gateway.url}/.well-known/agent-card.json", headers={"A2A-Version": "1.0"}).json()
    scheme = card["securitySchemes"]["openid"]["openIdConnectSecurityScheme"]
    token = sign_in(provider, scheme["openIdConnectUrl"], gateway.url)
    assert completed(Caller(card["supportedInterfaces"][0]["url"], token).send())


@pytest.mark.parametrize("sdk", ["python_1_3", "python_0_3", "js_1_3"])
def test_official_sdk_acts_on_the_cards_scheme(shop, merchant, provider, sdk):
    home = TOOLS / "interop" / sdk
    program = (
        [node(), CLIENTS / f"{sdk}.js"] if sdk == "js_1_3" else [home / "bin/python", CLIENTS / f"{sdk}.py"]
    )
    run([*program, shop, "alice", provider.secret], {"NODE_PATH": str(home / "node_modules")})
    assert merchant.callers() == ["idp:alice"]

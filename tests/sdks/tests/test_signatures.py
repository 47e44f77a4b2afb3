"""The gateway and the SDKs accept each other's card signatures, and no others."""

import json

import pytest

from harness.client import ClientError
from harness.gateway import fetch
from harness.matrix import GATEWAY_PAIRS, PEERS

SIGNERS = [peer for peer in PEERS if peer.signs]
verifying = pytest.mark.parametrize("pair", [p for p in GATEWAY_PAIRS if p.client.signs], ids=str)


def keys_of(gateway_url):
    return json.loads(fetch(gateway_url, "/.well-known/jwks.json")[1])


@pytest.fixture(scope="module")
def checking_gateway(deployment):
    """It has each signing agent twice: with that agent's key, and with another's."""

    def agent(peer, key_of):
        return deployment.agent_policy(peer, keys=str(deployment.public_key(key_of)))

    genuine = {f"genuine-{peer}": agent(peer, peer) for peer in SIGNERS}
    forged = {f"forged-{peer}": agent(peer, SIGNERS[at - 1]) for at, peer in enumerate(SIGNERS)}
    return deployment.start_gateway("checking", genuine | forged)


@verifying
def test_sdk_accepts_the_signature_of_an_agent_card_and_of_a_skill_card(deployment, pair):
    url = deployment.gateway_of(pair)
    assert deployment.connect(pair.client, f"{url}/a2a/{pair.agent}/").verify(keys_of(url))
    # A skill's card lists no gRPC for 0.3, which could not name the skill.
    if pair.client.names_agents:
        assert deployment.connect(pair.client, f"{url}/skills/{pair.agent.skill}/").verify(keys_of(url))


@pytest.mark.parametrize("peer", SIGNERS, ids=str)
def test_sdk_accepts_the_merged_card_with_the_gateways_key_alone(deployment, checking_gateway, peer):
    client = deployment.connect(peer, f"{deployment.gateway_url}/")
    own, other = keys_of(deployment.gateway_url), keys_of(checking_gateway)
    assert client.verify(own)

    other["keys"][0]["kid"] = own["keys"][0]["kid"]
    with pytest.raises(ClientError, match="No valid signature"):
        client.verify(other)


@pytest.mark.parametrize("peer", SIGNERS, ids=str)
def test_gateway_accepts_an_sdks_card_with_that_agents_key_alone(checking_gateway, peer):
    assert fetch(checking_gateway, f"/a2a/genuine-{peer}/.well-known/agent.json")[0] == 200
    assert fetch(checking_gateway, f"/a2a/forged-{peer}/.well-known/agent.json")[0] == 503

"""The merchant takes only what the gateway has signed."""

import pytest

from parts.calls import Caller, completed, quote, refusal, request
from parts.gateway import Gateway
from parts.merchant import Merchant

AUDIENCE = "urn:test:merchant"
REJECTED = (502, "agent_credential_rejected")


@pytest.fixture(params=[[], ["--grpc"]], ids=["http", "grpc"])
def merchant(request, processes, gateway):
    keys = f"--gateway-keys={gateway.url}/.well-known/jwks.json"
    return Merchant(processes, keys, f"--audience={AUDIENCE}", *request.param)


def signing(merchant, audience=AUDIENCE):
    return merchant.policy | {"credential": {"jwt": {"audience": audience}}}


def test_only_the_gateways_calls_run(processes, gateway, merchant, provider):
    gateway.start(signing(merchant), auth=provider.jwt_policy())
    alice = Caller(gateway.shop, provider.token("alice"))
    assert completed(alice.send())
    assert "TASK_STATE_COMPLETED" in alice.call("SendStreamingMessage", quote()).text

    # Its key is another, made as it starts.
    stranger = Gateway(processes).start(signing(merchant), public_url=gateway.url)
    assert refusal(Caller(stranger.shop).send()) == REJECTED
    assert merchant.callers() == ["idp:alice"] * 2


def test_token_for_another_agent_is_refused(gateway, merchant):
    gateway.start(signing(merchant, "urn:test:elsewhere"))
    assert refusal(Caller(gateway.shop).send()) == REJECTED
    assert merchant.ran() == []


@pytest.mark.parametrize("merchant", [[]], ids=["http"], indirect=True)
def test_direct_call_is_refused_but_the_card_is_public(gateway, merchant, provider):
    gateway.start(signing(merchant))
    assert Caller(merchant.url).send().status == 401
    assert Caller(merchant.url, provider.token("alice", AUDIENCE)).send().status == 401
    assert request(f"{merchant.url}/.well-known/agent-card.json").status == 200
    assert merchant.ran() == []


@pytest.mark.parametrize("merchant", [["--grpc"]], ids=["grpc"], indirect=True)
def test_grpc_call_with_no_token_is_unauthenticated(gateway, merchant):
    """A gateway with no credential stands in for a direct gRPC client."""
    gateway.start(merchant.policy)
    assert Caller(gateway.shop).send().status == 401
    assert merchant.ran() == []

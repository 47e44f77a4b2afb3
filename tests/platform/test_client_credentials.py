"""The gateway gets a token of its own for an agent."""

import pytest
from support import until

from parts.calls import Caller, at_once, completed, id_of, quote, refusal
from parts.merchant import Merchant
from parts.provider import Provider, resource

# With a credential of its own, the card causes no fetch of a token.
OWN_CARD = {"card": {"credential": {"value": "Bearer for-the-card"}}}


@pytest.fixture
def start(gateway, guarded, provider):
    def start(ttl=600, audience=guarded.audience, **settings):
        credential = provider.credential(resource(audience, format="opaque", ttl=ttl), **settings)
        return Caller(gateway.start(guarded.policy | OWN_CARD | {"credential": credential}).shop)

    return start


@pytest.mark.parametrize("client_auth", ["basic", "post"])
def test_waiting_calls_share_one_token(start, guarded, provider, client_auth):
    caller = start(client_auth=client_auth)
    assert all(map(completed, at_once(16, caller.send)))
    assert len(provider.issued_for(guarded.audience)) == 1
    assert {(claims["client_id"], claims["scope"]) for _, claims in guarded.runs} == {("gateway", "quote")}


def test_no_call_fails_or_runs_twice_while_tokens_expire(start, gateway, guarded, provider):
    caller, sent = start(ttl=3), []

    def send_until_the_first_token_is_long_gone():
        sent.append(quote())
        assert completed(caller.send(sent[-1]))
        return len({claims["exp"] for _, claims in guarded.runs}) == 3

    until("two renewals", send_until_the_first_token_is_long_gone)
    tokens = provider.issued_for(guarded.audience)
    assert provider.introspect(tokens[0]) == {"active": False}
    assert guarded.ran() == list(map(id_of, sent))
    disclosed = gateway.disclosed()
    assert [it for it in (*tokens, provider.secret[:32]) if it in disclosed] == []


def test_revoked_token_is_replaced_once_for_all_calls(start, guarded, provider):
    caller = start()
    assert completed(caller.send())
    provider.revoke("gateway", *provider.issued_for(guarded.audience))
    assert all(map(completed, at_once(16, caller.send)))
    assert len(provider.issued_for(guarded.audience)) == 2
    assert len(guarded.ran()) == len(set(guarded.ran())) == 17


def test_rejected_token_is_the_gateways_fault_and_leaves_the_id_free(start, gateway, guarded, provider):
    wrong = f"{guarded.audience}:wrong"
    caller, params = start(audience=wrong), quote()
    answer = caller.send(params)
    assert refusal(answer) == (502, "agent_credential_rejected")
    assert "WWW-Authenticate" not in answer.headers

    guarded.audience = wrong
    assert completed(caller.send(params))
    assert guarded.ran() == [id_of(params)]
    # The agent's refusal quoted the token.
    disclosed = answer.text + gateway.disclosed()
    assert [it for it in provider.issued_for(wrong) if it in disclosed] == []


def test_wrong_secret_is_logged_with_the_providers_reason(start, gateway, guarded):
    answer = start(client_secret="not-the-secret").send()
    assert refusal(answer) == (503, "agent_credential_unavailable")
    assert guarded.ran() == []
    disclosed = gateway.disclosed()
    assert "invalid_client" in disclosed
    assert "not-the-secret" not in disclosed + answer.text


def test_message_waits_out_a_provider_that_is_down(processes, gateway, merchant):
    provider = Provider(processes)
    provider.server.stop()
    gateway.start(merchant.policy | OWN_CARD | {"credential": provider.credential("urn:test:merchant")})
    caller, params = Caller(gateway.shop), quote()
    answer = caller.send(params)
    assert refusal(answer) == (503, "agent_credential_unavailable")
    assert "Retry-After" in answer.headers

    provider.start()
    until("the retry to pass", lambda: caller.send(params).status == 200)
    assert merchant.ran() == [id_of(params)]


@pytest.mark.parametrize("flags", [[], ["--grpc"]], ids=["http", "grpc"])
def test_agent_verifies_the_token_by_the_providers_keys(processes, gateway, provider, flags):
    audience = "urn:test:merchant"
    merchant = Merchant(processes, f"--gateway-keys={provider.issuer}/jwks", f"--audience={audience}", *flags)
    gateway.start(merchant.policy | {"credential": provider.credential(audience)})
    assert completed(Caller(gateway.shop).send())

"""Callers bring the provider's tokens: JWTs, whose keys are discovered, and opaque ones."""

import pytest
from support import until

from demo_client import tls_context
from parts.calls import Caller, at_once, completed, quote, refusal
from parts.gateway import tls_listener
from parts.provider import Provider

INVALID = (401, "invalid_token")
FORMATS = ["jwt", "opaque"]


@pytest.fixture
def shop(gateway, merchant, provider):
    auth = provider.jwt_policy() | provider.introspection_policy()
    access = [{"name": "quotes", "effect": "allow", "scopes": ["quote"]}]
    return gateway.start(merchant.policy, auth=auth, access=access).shop


@pytest.mark.parametrize(("format", "name"), [("jwt", "idp:alice"), ("opaque", "opaque:alice")])
def test_token_names_its_caller_and_is_never_shown(gateway, shop, merchant, provider, format, name):
    token = provider.token("alice", format=format)
    foreign = provider.token("alice", "urn:test:elsewhere", format=format)
    assert completed(Caller(shop, token).send())
    assert refusal(Caller(shop, foreign).send()) == INVALID
    assert merchant.callers() == [name]
    disclosed = gateway.disclosed()
    assert name in disclosed
    assert [it for it in (token, foreign, provider.secret[:32]) if it in disclosed] == []


@pytest.mark.parametrize("format", FORMATS)
def test_missing_scope_is_named_in_the_challenge(shop, provider, format):
    answer = Caller(shop, provider.token("alice", scope="buy", format=format)).send()
    assert refusal(answer) == (403, "access_denied")
    assert 'error="insufficient_scope"' in answer.headers["WWW-Authenticate"]
    assert 'scope="quote"' in answer.headers["WWW-Authenticate"]


# The JWT is dated back by the gateway's leeway, which saves waiting that out.
@pytest.mark.parametrize("shape", [{"age": 30}, {"format": "opaque"}], ids=FORMATS)
def test_caller_keeps_its_task_and_message_across_expiry(shop, merchant, provider, shape):
    params = quote()
    first = Caller(shop, provider.token("alice", ttl=4, **shape))
    task = first.send(params).task()
    until("the token to expire", lambda: first.get(task).status != 200)
    expired = first.get(task)
    assert refusal(expired) == INVALID
    assert 'error="invalid_token"' in expired.headers["WWW-Authenticate"]

    format = shape.get("format", "jwt")
    renewed, other = (Caller(shop, provider.token(name, format=format)) for name in ("alice", "bob"))
    assert renewed.get(task).json()["result"]["id"] == task["id"]
    assert renewed.send(params).task()["id"] == task["id"]
    assert refusal(other.get(task)) == (200, "task_not_found")
    assert len(merchant.ran()) == 1


def test_provider_is_asked_once_about_an_opaque_token_and_never_about_a_jwt(shop, provider):
    opaque, jwt = (provider.token("alice", format=format) for format in ("opaque", "jwt"))
    assert all(map(completed, at_once(16, Caller(shop, opaque).send)))
    assert completed(Caller(shop, jwt).send())
    assert (provider.questions_about(opaque), provider.questions_about(jwt)) == (1, 0)


def test_revoked_token_is_refused_once_the_cache_ends(gateway, merchant, provider):
    gateway.start(merchant.policy, auth=provider.introspection_policy(cache="1s"))
    alice = Caller(gateway.shop, provider.token("alice", format="opaque"))
    task = alice.send().task()
    provider.revoke("alice", alice.token)
    until("the revocation to count", lambda: alice.get(task).status != 200)
    assert refusal(alice.send()) == INVALID
    assert len(merchant.ran()) == 1


def test_provider_that_is_down_is_not_the_callers_fault(processes, gateway, merchant):
    provider = Provider(processes)
    gateway.start(merchant.policy, auth=provider.introspection_policy())
    known, new = (Caller(gateway.shop, provider.token(name, format="opaque")) for name in ("alice", "bob"))
    assert completed(known.send())
    provider.server.stop()
    assert refusal(new.send()) == (503, "keys_unavailable")
    assert completed(known.send())
    assert new.token not in gateway.disclosed()


def test_bound_token_needs_its_certificate(processes, gateway, merchant, certs):
    provider = Provider(processes, certs)
    auth = provider.jwt_policy() | provider.introspection_policy()
    gateway.start(merchant.policy, tls_listener(certs, "optional"), auth=auth)
    own, other, none = (tls_context(certs, name) for name in ("alice", "bob", None))
    for format in FORMATS:
        token = provider.token("bound", tls=own, format=format)
        # The rightful call comes first, so the others meet a token that is cached.
        assert completed(Caller(gateway.shop, token, own).send())
        assert refusal(Caller(gateway.shop, token, other).send()) == INVALID
        assert refusal(Caller(gateway.shop, token, none).send()) == INVALID
    assert merchant.callers() == ["idp:bound", "opaque:bound"]

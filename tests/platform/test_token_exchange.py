"""The gateway trades each caller's token for one that is meant for the agent."""

import pytest
from support import until

from parts.calls import Caller, at_once, completed, quote, refusal
from parts.provider import resource

API_KEY = "carol-api-key-for-tests-0123456789"


@pytest.fixture
def start(gateway, guarded, provider):
    def start(ttl=600):
        credential = provider.credential(resource(guarded.audience, format="opaque", ttl=ttl), exchange=True)
        auth = provider.jwt_policy() | provider.introspection_policy()
        auth["api_keys"] = [{"key": API_KEY, "caller": "carol"}]
        return gateway.start(guarded.policy | {"credential": credential}, auth=auth).shop

    return start


def test_each_caller_reaches_the_agent_as_itself_after_one_exchange(start, gateway, guarded, provider):
    shop = start()
    tokens = {"alice": provider.token("alice"), "bob": provider.token("bob", format="opaque")}
    waiting = [(name, quote()) for name in tokens for _ in range(8)]
    senders = {params["message"]["messageId"]: name for name, params in waiting}

    def send_one():
        name, params = waiting.pop()
        return Caller(shop, tokens[name]).send(params)

    assert all(map(completed, at_once(len(waiting), send_one)))
    assert {message: claims["sub"] for message, claims in guarded.runs} == senders
    exchanged = provider.issued_for(guarded.audience)
    assert len(exchanged) == 2

    seen_by_agent = "".join(str(request.headers) for request in guarded.requests)
    assert [it for it in tokens.values() if it in seen_by_agent] == []
    disclosed = gateway.disclosed()
    assert [it for it in (*tokens.values(), *exchanged) if it in disclosed] == []


def test_expired_token_is_exchanged_again(start, guarded, provider):
    alice = Caller(start(ttl=3), provider.token("alice"))
    assert completed(alice.send())
    first = provider.issued_for(guarded.audience)[0]
    until("the token to expire", lambda: not provider.introspect(first)["active"])
    assert all(map(completed, at_once(8, alice.send)))
    assert [claims["sub"] for _, claims in guarded.runs] == ["alice"] * 9


def test_caller_that_cannot_be_exchanged_never_borrows_anothers_token(start, guarded, provider):
    shop = start()
    assert completed(Caller(shop, provider.token("alice")).send())
    assert refusal(Caller(shop, provider.token("mallory")).send()) == (403, "access_denied")
    assert refusal(Caller(shop, headers={"X-API-Key": API_KEY}).send()) == (401, "missing_credentials")
    assert len(guarded.runs) == 1

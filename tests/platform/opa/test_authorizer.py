"""Open Policy Agent decides, by policy.rego."""

import json
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest
from support import DEADLINE_SECONDS, free_port, tool, until

from demo_client import skill_message
from parts.calls import Caller, completed, id_of, quote, refusal, request

DENIED = (403, "access_denied")
UNAVAILABLE = (503, "authorizer_unavailable")
CARD_NUMBER = "pay with 4111111111111111"


class Opa:
    def __init__(self, processes):
        self.address = f"127.0.0.1:{free_port()}"
        policy = Path(__file__).with_name("policy.rego")
        command = [tool("opa"), "run", "--server", "--skip-version-check", "--addr", self.address, policy]
        self.server = processes.start("opa", command)
        until("OPA", lambda: request(f"http://{self.address}/health").status == 200)

    def suspend(self, *callers):
        with closing(HTTPConnection(self.address, timeout=DEADLINE_SECONDS)) as connection:
            connection.request("PUT", "/v1/data/suspended", json.dumps(dict.fromkeys(callers, True)))
            assert connection.getresponse().status == 204


@pytest.fixture
def opa(processes):
    return Opa(processes)


@pytest.fixture
def start(gateway, merchant, provider, opa):
    def start(rule, **settings):
        authorizer = {"url": f"http://{opa.address}/v1/data/a2a/{rule}", "timeout": "30s"} | settings
        gateway.start(merchant.policy, auth=provider.jwt_policy(), authorizer=authorizer)
        return [Caller(gateway.shop, provider.token(name)) for name in ("alice", "bob")]

    return start


def test_plain_result_is_obeyed(start, merchant):
    alice, bob = start("allow")
    assert completed(alice.send())
    assert refusal(bob.send()) == DENIED
    assert merchant.callers() == ["idp:alice"]


def test_rule_sees_claims_skill_agent_and_operation(start):
    alice, _ = start("decision")
    task = alice.send().task()
    assert alice.get(task).json()["result"] == task
    assert refusal(alice.call("CancelTask", {"id": task["id"]})) == DENIED
    unscoped = alice.send(skill_message("reserve", sku="SKU002", qty=1))
    assert refusal(unscoped) == DENIED
    assert "no rule allows it" in unscoped.error()


def test_content_guard_reads_a_message_in_any_version(start, merchant):
    alice, _ = start("decision")
    new, old = quote(), quote()
    new["message"]["parts"].append({"text": CARD_NUMBER})
    parts = [{"kind": "data", **old["message"]["parts"][0]}, {"kind": "text", "text": CARD_NUMBER}]
    old["message"] |= {"kind": "message", "role": "user", "parts": parts}
    alice_on_0_3 = Caller(alice.url, alice.token, headers={"A2A-Version": "0.3"})
    for answer in (alice.call("SendStreamingMessage", new), alice_on_0_3.call("message/send", old)):
        assert refusal(answer) == DENIED
        assert "the message holds a card number" in answer.error()
    assert merchant.ran() == []


def test_denial_leaves_the_id_free_and_covers_replays(start, opa, merchant):
    alice, _ = start("decision")
    params = quote()
    opa.suspend("idp:alice")
    assert refusal(alice.send(params)) == DENIED
    opa.suspend()
    assert completed(alice.send(params))
    opa.suspend("idp:alice")
    assert refusal(alice.send(params)) == DENIED
    assert merchant.ran() == [id_of(params)]


def test_undefined_rule_refuses(start, merchant):
    alice, _ = start("misspelt")
    assert refusal(alice.send()) == UNAVAILABLE
    assert merchant.ran() == []


def test_calls_are_refused_while_opa_is_down(start, opa):
    alice, _ = start("allow")
    opa.server.stop()
    assert refusal(alice.send()) == UNAVAILABLE


def test_when_down_allow_lets_calls_through_with_a_warning(start, opa, gateway):
    _, bob = start("allow", when_down="allow")
    assert refusal(bob.send()) == DENIED
    opa.server.stop()
    assert completed(bob.send())
    until("the warning", lambda: "authorizer" in gateway.warnings())

"""What the gateway dials goes through Tinyproxy, which asks for a password."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import free_port, until

from parts.calls import Caller, completed, id_of, quote, refusal, request
from parts.merchant import Merchant
from parts.provider import Provider
from parts.proxies import PROXY_ADDRESS, ForwardProxy
from parts.stand_ins import Agent, StandIn

# The card is not needed, and no check takes a replica out before a call meets it.
UNCHECKED = {"speaks": ["jsonrpc-1.0"], "skills": ["quote"], "health": {"interval": "off"}}


@pytest.fixture
def proxy(processes):
    return ForwardProxy(processes)


@pytest.fixture
def agent():
    with Agent() as agent:
        yield agent


@pytest.fixture
def sink():
    with StandIn() as sink:
        yield sink


def peers(server):
    return {request.peer for request in server.requests}


@pytest.mark.parametrize("flags", [[], ["--grpc"]], ids=["http", "grpc"])
def test_card_calls_and_streams_use_the_proxy(processes, gateway, proxy, flags):
    merchant = Merchant(processes, *flags)
    caller = Caller(gateway.start(merchant.policy, egress={"proxy": proxy.url}).shop)
    assert completed(caller.send())
    assert "TASK_STATE_COMPLETED" in caller.call("SendStreamingMessage", quote()).text
    assert f"GET {merchant.url}/.well-known/agent-card.json" in proxy.requests()
    assert f"CONNECT {merchant.address}" in proxy.requests()
    assert proxy.password not in gateway.disclosed()


def test_agent_sees_neither_the_gateways_address_nor_the_proxys_password(gateway, proxy, agent):
    health = {"health": {"path": "/health", "interval": "200ms"}}
    gateway.start(agent.policy | health, egress={"proxy": proxy.url})
    assert completed(Caller(gateway.shop).send())
    until("a health check", lambda: "/health" in [request.path for request in agent.requests])
    assert peers(agent) == {PROXY_ADDRESS}
    assert [it.path for it in agent.requests if "Proxy-Authorization" in it.headers] == []


@pytest.mark.parametrize("exception", ["127.0.0.1", "127.0.0.0/30"])
def test_excepted_host_is_dialled_directly(processes, gateway, proxy, agent, exception):
    far = Merchant(processes, host="127.0.0.5")
    egress = {"proxy": proxy.url, "except": [exception]}
    gateway.start(agent.policy, agents={"shop": agent.policy, "far": far.policy}, egress=egress)
    assert completed(Caller(gateway.shop).send())
    assert completed(Caller(f"{gateway.url}/a2a/far/").send())
    assert peers(agent) == {"127.0.0.1"}
    assert f"CONNECT {far.address}" in proxy.requests()


def use_provider(gateway, merchant, provider, proxy):
    auth = provider.jwt_policy() | provider.introspection_policy()
    agent = merchant.policy | {"credential": provider.credential("urn:test:merchant")}
    gateway.start(agent, auth=auth, egress={"proxy": proxy.url})
    for format in ("jwt", "opaque"):
        assert completed(Caller(gateway.shop, provider.token("alice", format=format)).send())


def test_keys_and_tokens_use_the_proxy(gateway, merchant, provider, proxy):
    use_provider(gateway, merchant, provider, proxy)
    paths = ["GET /.well-known/openid-configuration", "GET /jwks", "POST /token", "POST /token/introspection"]
    assert {path.replace(" ", f" {provider.issuer}") for path in paths} <= set(proxy.requests())


def test_https_provider_is_reached_through_a_tunnel(processes, gateway, merchant, proxy, certs):
    provider = Provider(processes, certs)
    use_provider(gateway, merchant, provider, proxy)
    assert f"CONNECT 127.0.0.1:{provider.port}" in proxy.requests()


def test_audit_events_and_spans_use_the_proxy(gateway, merchant, proxy, sink):
    telemetry = {"audit": {"url": f"{sink.url}/audit"}, "otlp_endpoint": sink.url}
    gateway.start(merchant.policy, telemetry=telemetry, egress={"proxy": proxy.url})
    assert completed(Caller(gateway.shop).send())
    until("both sinks", lambda: {request.path for request in sink.requests} == {"/audit", "/v1/traces"})
    assert peers(sink) == {PROXY_ADDRESS}


def test_listed_webhook_uses_the_proxy(gateway, agent, proxy, sink, certs):
    push = {"allow": [sink.url], "relay": True, "secret": "s" * 32, "signing_key": str(certs / "gateway.key")}
    gateway.start(agent.policy, push=push, egress={"proxy": proxy.url})
    webhook = {"configuration": {"taskPushNotificationConfig": {"url": f"{sink.url}/hook"}}}
    task = Caller(gateway.shop).send(quote() | webhook).task()

    relay = agent.sends[0]["configuration"]["taskPushNotificationConfig"]["url"]
    assert request(relay, json.dumps({"task": task}), {"Content-Type": "application/json"}).status == 200
    until("the delivery", lambda: sink.requests)
    assert [(it.peer, it.path) for it in sink.requests] == [(PROXY_ADDRESS, "/hook")]


@pytest.mark.parametrize("fault", ["password", "port"])
def test_proxys_refusal_is_not_the_agents_answer(processes, gateway, merchant, fault):
    proxy = ForwardProxy(processes, *(["ConnectPort 443"] if fault == "port" else []))
    url = proxy.url.replace(proxy.password, "not-the-password") if fault == "password" else proxy.url
    caller, params = Caller(gateway.start(merchant.policy | UNCHECKED, egress={"proxy": url}).shop), quote()
    # An id that had been used up would get 409 the second time.
    assert [refusal(caller.send(params)) for _ in range(2)] == [(503, "agent_unavailable")] * 2
    assert merchant.ran() == []
    assert "not-the-password" not in gateway.disclosed()


@pytest.mark.parametrize("scheme", ["http", "grpc"])
def test_dead_replica_behind_the_proxy_fails_over(processes, gateway, proxy, scheme):
    merchant = Merchant(processes, *(["--grpc"] if scheme == "grpc" else []))
    dead = f"127.0.0.2:{free_port()}"
    endpoints = [f"{scheme}://{address}" for address in (dead, merchant.address)]
    agent = merchant.policy | {"endpoints": endpoints, "health": {"interval": "off"}}
    caller = Caller(gateway.start(agent, egress={"proxy": proxy.url}).shop)
    messages = [quote() for _ in range(16)]
    assert all(completed(caller.send(params)) for params in messages)
    assert merchant.ran() == list(map(id_of, messages))
    assert f"CONNECT {dead}" in proxy.requests()


def test_message_under_way_when_the_proxy_dies_does_not_run_again(gateway, merchant, proxy):
    caller, params = Caller(gateway.start(merchant.policy, egress={"proxy": proxy.url}).shop), quote()
    merchant.hold.touch()
    with ThreadPoolExecutor() as pool:
        first = pool.submit(caller.send, params)
        merchant.wait_for(params)
        proxy.server.stop()
        assert refusal(first.result()) == (502, "agent_failed")
    merchant.hold.unlink()
    proxy.start()
    until("the proxy to be used again", lambda: caller.send().status == 200)
    assert refusal(caller.send(params)) == (409, "outcome_unknown")
    assert merchant.ran().count(id_of(params)) == 1

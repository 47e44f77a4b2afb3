"""Replicas join and leave a name that dnsmasq serves."""

import pytest
from support import Redis, free_port, until

from parts.calls import Caller, completed, id_of, quote, refusal, request
from parts.dns import NAME, Dns
from parts.gateway import Gateway
from parts.load import Load
from parts.merchant import Merchant
from parts.proxies import ForwardProxy

HOSTS = ["127.0.0.2", "127.0.0.3", "127.0.0.4"]


@pytest.fixture
def dns(processes):
    return Dns(processes)


@pytest.fixture
def pods(processes):
    """On one port, as behind a headless Service."""
    port = free_port()
    return [Merchant(processes, host=host, port=port) for host in HOSTS]


@pytest.fixture
def store(tmp_path):
    with Redis().running(tmp_path) as redis:
        yield redis.store


def discovered(pods):
    return {"endpoints": [f"http://{NAME}:{pods[0].port}"], "discover": "dns"}


def wait_until_only(wanted, pods, load):
    def serving():
        messages = load.next_messages(24)
        return [pod for pod in pods if messages.intersection(pod.ran())]

    until(f"new messages to reach only {[pod.host for pod in wanted]}", lambda: serving() == wanted)


def assert_nothing_lost(load, pods, caller):
    assert sorted(message for pod in pods for message in pod.ran()) == sorted(load.tasks)
    assert [caller.get(task).json()["result"] for task in load.tasks.values()] == list(load.tasks.values())


def test_two_nodes_lose_no_task_while_addresses_change(processes, dns, pods, store):
    a, b, c = pods
    dns.publish_addresses(a.host)
    nodes = [Gateway(processes).start(discovered(pods), dns=dns.policy, store=store) for _ in range(2)]
    with Load([Caller(node.shop) for node in nodes * 2]) as load:
        for members in ([a], [a, b, c], [b, c], [c], [a, c]):
            dns.publish_addresses(*(pod.host for pod in members))
            wait_until_only(members, pods, load)

    # This node has never seen b in DNS.
    newcomer = Gateway(processes).start(discovered(pods), dns=dns.policy, store=store)
    assert_nothing_lost(load, pods, Caller(newcomer.shop))


def test_no_task_is_lost_while_srv_targets_change(processes, gateway, dns):
    a, b, standby = pods = [Merchant(processes, host=host) for host in HOSTS]

    def publish(members):
        dns.publish_services(*((pod.host, pod.port, 10) for pod in members), (standby.host, standby.port, 20))

    publish([a])
    gateway.start({"endpoints": [f"http://{NAME}"], "discover": "dns"}, dns=dns.policy)
    with Load([Caller(gateway.shop)] * 3) as load:
        for members in ([a, b], [b]):
            publish(members)
            wait_until_only(members, pods, load)
    assert standby.ran() == []
    assert '"quote"' in request(f"{gateway.shop}.well-known/agent-card.json").text
    assert_nothing_lost(load, pods, Caller(gateway.shop))


def test_grpc_replicas_are_discovered_too(processes, gateway, dns):
    port = free_port()
    a, b = pods = [Merchant(processes, "--grpc", host=host, port=port) for host in HOSTS[:2]]
    dns.publish_addresses(a.host)
    agent = {"endpoints": [f"grpc://{NAME}:{port}"], "card": {"url": f"http://{NAME}:{port}/"}}
    gateway.start(agent | {"discover": "dns"}, dns=dns.policy)
    with Load([Caller(gateway.shop)] * 3) as load:
        for members in ([a, b], [b]):
            dns.publish_addresses(*(pod.host for pod in members))
            wait_until_only(members, pods, load)
    assert_nothing_lost(load, pods, Caller(gateway.shop))


@pytest.mark.parametrize("trouble", ["empty", "down"])
def test_lookup_that_brings_nothing_keeps_the_list(gateway, dns, pods, trouble):
    dns.publish_addresses(*HOSTS[:2])
    gateway.start(discovered(pods), dns=dns.policy)
    with Load([Caller(gateway.shop)] * 2) as load:
        wait_until_only(pods[:2], pods, load)
        assert NAME not in gateway.warnings()
        dns.publish_addresses() if trouble == "empty" else dns.server.stop()
        until("a warning", lambda: NAME in gateway.warnings())
        wait_until_only(pods[:2], pods, load)


def test_message_whose_replica_died_is_not_run_by_its_successor(gateway, dns, pods):
    old, new, _ = pods
    dns.publish_addresses(old.host)
    caller = Caller(gateway.start(discovered(pods), dns=dns.policy).shop)
    params = quote()
    task = caller.send(params).task()

    old.server.stop()
    dns.publish_addresses(new.host)
    until("the successor", lambda: caller.send().status == 200)
    assert caller.send(params).task() == task
    assert refusal(caller.get(task)) == (503, "replica_unavailable")
    assert id_of(params) not in new.ran()


def test_reused_address_does_not_hand_a_task_to_another_caller(processes, gateway, dns, provider):
    first = Merchant(processes, "--count-ids", host=HOSTS[0])
    dns.publish_addresses(first.host)
    gateway.start(discovered([first]), dns=dns.policy, auth=provider.jwt_policy())
    alice, bob = (Caller(gateway.shop, provider.token(name)) for name in ("alice", "bob"))
    alices = alice.send().task()

    dns.publish_addresses(HOSTS[1])
    first.server.stop()
    dns.wait_for_lookups(2)
    Merchant(processes, "--count-ids", host=first.host, port=first.port)
    dns.publish_addresses(first.host)
    dns.wait_for_lookups(3)
    bobs = bob.send().task()
    assert bobs["id"] == alices["id"]
    assert refusal(alice.get(alices)) == (200, "task_not_found")
    assert bob.get(bobs).json()["result"] == bobs


def test_proxy_outage_does_not_cost_a_replica_that_left_its_tasks(processes, gateway, dns, pods):
    proxy = ForwardProxy(processes)
    dns.publish_addresses(HOSTS[0])
    # The proxy does not know the name.
    agent = discovered(pods) | {"card": {"url": f"{pods[0].url}/"}}
    caller = Caller(gateway.start(agent, dns=dns.policy, egress={"proxy": proxy.url}).shop)
    task = caller.send().task()
    dns.publish_addresses(HOSTS[1])
    dns.wait_for_lookups(3)

    proxy.server.stop()
    dns.wait_for_lookups(6)
    proxy.start()
    assert caller.get(task).json()["result"] == task


def test_task_lost_behind_a_name_with_several_addresses_names_the_fix(gateway, dns, pods):
    holder = pods[0]
    dns.publish_addresses(holder.host)
    caller = Caller(gateway.start({"endpoints": [f"http://{NAME}:{holder.port}"]}, dns=dns.policy).shop)
    answer = caller.send()
    assert completed(answer)

    # Without its connection to the holder, the gateway has to dial the name again.
    dns.publish_addresses(*HOSTS[1:])
    holder.server.stop()
    until("another address to deny the task", lambda: "-32001" in caller.get(answer.task()).text)
    until("the warning", lambda: "discover: dns" in gateway.warnings())

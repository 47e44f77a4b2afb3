"""Tasks are listed for gRPC clients, and from gRPC agents."""

import pytest

from harness.client import Message
from harness.matrix import DIRECT_PAIRS, GATEWAY_PAIRS, GRPC_PEERS, Peer, with_grpc

PAIRS = [pair for pair in with_grpc(DIRECT_PAIRS + GATEWAY_PAIRS) if pair.client.speaks_1_0]


def two_tasks_in_a_context(client):
    first = client.send(Message("first"))
    client.send(Message("elsewhere"))
    return [first, client.send(Message("second", context=first.context))]


def listed(client, context):
    return sorted(client.tasks(context), key=lambda task: task.artifacts)


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_list_has_the_tasks_of_a_context_and_no_others(client):
    tasks = two_tasks_in_a_context(client)
    assert listed(client, tasks[0].context) == tasks
    assert client.tasks("no-such-context") == []


def test_agent_whose_tasks_are_not_private_does_the_listing_itself(deployment):
    agents = [agent for agent in GRPC_PEERS if agent.speaks_1_0]
    policy = {str(agent): deployment.agent_policy(agent) | {"tasks": {"private": False}} for agent in agents}
    gateway = deployment.start_gateway("shared-tasks", policy)
    for agent in agents:
        tasks = two_tasks_in_a_context(deployment.connect_directly(agent))
        for peer in agent, Peer(agent.sdk, "jsonrpc"):
            client = deployment.connect(peer, f"{gateway}/a2a/{agent}/")
            assert listed(client, tasks[0].context) == tasks

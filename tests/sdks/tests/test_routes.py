"""A stock client needs only a URL to use the gateway's other routes."""

import pytest

from harness.client import ClientError, Message
from harness.gateway import grpc_address
from harness.matrix import GATEWAY_PAIRS, PEERS, Peer


@pytest.mark.parametrize("pair", [pair for pair in GATEWAY_PAIRS if pair.client.names_agents], ids=str)
def test_skill_url_reaches_the_agent_with_that_skill(deployment, pair):
    url = f"{deployment.gateway_url}/skills/{pair.agent.skill}/"
    client = deployment.connect(pair.client, url)
    assert client.card.skills == [pair.agent.skill]
    assert set(client.card.urls) == ({url, grpc_address(url)} if pair.client.speaks_1_0 else {url})

    message = Message("by skill")
    assert client.send(message).artifacts == ["by skill"]
    assert deployment.connect_directly(pair.agent).runs(message) == 1


@pytest.mark.parametrize("base", [f"a2a/{PEERS[0]}", f"skills/{PEERS[0].skill}"])
def test_grpc_is_not_offered_to_a_0_3_client_whose_call_would_go_astray(deployment, base):
    with pytest.raises(ClientError, match="no compatible transports"):
        deployment.connect(Peer("python_0_3", "grpc"), f"{deployment.gateway_url}/{base}/")


@pytest.mark.parametrize("pair", GATEWAY_PAIRS, ids=str)
def test_root_url_routes_by_the_named_skill_and_then_by_the_task(deployment, pair):
    url = f"{deployment.gateway_url}/"
    client = deployment.connect(pair.client, url)
    assert sorted(client.card.skills) == sorted(agent.skill for agent in PEERS)
    assert set(client.card.urls) == {url, grpc_address(url)}

    question = client.send(Message("ask", metadata={"skillId": pair.agent.skill}))
    answer = Message("size 38", question.task, question.context)
    assert client.send(answer).artifacts == ["size 38"]
    assert client.get(question.task).state == "completed"
    assert deployment.connect_directly(pair.agent).runs(answer) == 1

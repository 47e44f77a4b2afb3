"""A stock client needs only a URL to use the gateway's other routes."""

import pytest

from harness.client import Message
from harness.matrix import GATEWAY_PAIRS, PEERS

pytestmark = pytest.mark.parametrize("pair", GATEWAY_PAIRS, ids=str)


def test_skill_url_reaches_the_agent_with_that_skill(deployment, pair):
    url = f"{deployment.gateway_url}/skills/{pair.agent.skill}/"
    client = deployment.connect(pair.client, url)
    assert client.card.skills == [pair.agent.skill]
    assert set(client.card.urls) == {url}

    message = Message("by skill")
    assert client.send(message).artifacts == ["by skill"]
    assert deployment.connect(pair.agent, deployment.agent_url(pair.agent)).runs(message) == 1


def test_root_url_routes_by_the_named_skill_and_then_by_the_task(deployment, pair):
    url = f"{deployment.gateway_url}/"
    client = deployment.connect(pair.client, url)
    assert sorted(client.card.skills) == sorted(agent.skill for agent in PEERS)
    assert set(client.card.urls) == {url}

    question = client.send(Message("ask", metadata={"skillId": pair.agent.skill}))
    answer = Message("size 38", question.task, question.context)
    assert client.send(answer).artifacts == ["size 38"]
    assert client.get(question.task).state == "completed"
    assert deployment.connect(pair.agent, deployment.agent_url(pair.agent)).runs(answer) == 1

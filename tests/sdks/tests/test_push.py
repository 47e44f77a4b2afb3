"""A gRPC client configures a webhook at any agent. test_translation.py does so from JSON-RPC."""

import pytest

from harness.client import ClientError, Message
from harness.matrix import DIRECT_PAIRS, GATEWAY_PAIRS

PAIRS = [pair for pair in DIRECT_PAIRS + GATEWAY_PAIRS if pair.client.grpc]
# The 0.3 client has no call to list or delete.
MANAGING_PAIRS = [pair for pair in PAIRS if pair.client.speaks_1_0 and pair.agent.manages_webhooks]


@pytest.fixture
def config(deployment, client):
    # The task has no further event, so nothing is ever posted to the webhook.
    task = client.send(Message("ask")).task
    return {"taskId": task, "id": "hook", "url": deployment.webhook_url, "token": "t"}


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_configuration_is_created_and_read(client, config):
    assert client.push("create", config) == config
    assert client.push("get", config) == config


@pytest.mark.parametrize("pair", MANAGING_PAIRS, ids=str)
def test_configuration_is_listed_and_deleted(client, config):
    client.push("create", config)
    assert client.push("list", config) == [config]
    client.push("delete", config)
    assert client.push("list", config) == []


@pytest.mark.parametrize("pair", [p for p in PAIRS if p.client == p.agent and not p.direct], ids=str)
def test_webhook_that_the_policy_does_not_allow_is_refused(deployment, client, config):
    with pytest.raises(ClientError, match="(?i)webhook"):
        client.push("create", config | {"url": deployment.gateway_url})

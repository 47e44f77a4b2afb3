"""Every SDK's agent understands the gateway's translation of parts and push configurations."""

from uuid import uuid4

import pytest

from harness.client import ClientError
from harness.matrix import PEERS, Peer

pytestmark = pytest.mark.parametrize("agent", PEERS, ids=str)

# The second file is not UTF-8, and its base64 has both characters that the alphabets differ in.
PARTS = [
    {"text": "size 38", "metadata": {"lang": "en"}},
    {"data": {"qty": 2, "to": ["Hà Nội", None], "snake_case": True}},
    {"raw": "aGk=", "mediaType": "text/plain", "filename": "hi.txt"},
    {"raw": "+//+AA==", "mediaType": "image/png", "filename": "dot.png"},
    {"url": "https://example.com/a.pdf", "mediaType": "application/pdf", "filename": "a.pdf"},
]


@pytest.fixture
def call(deployment, agent):
    """Makes a 1.0 JSON-RPC call to the agent through the gateway."""
    return lambda method, **params: deployment.call(agent, method, params)


def message(parts, **fields):
    return {"messageId": str(uuid4()), "role": "ROLE_USER", "parts": parts, **fields}


@pytest.fixture
def task(call):
    return call("SendMessage", message=message([{"text": "ask"}]))["task"]


def test_every_kind_of_part_comes_back_in_the_history_as_it_was_sent(call, task):
    ids = {"taskId": task["id"], "contextId": task["contextId"]}
    sent = message(PARTS, metadata={"trace": {"hops": 1}}, extensions=["urn:example"], **ids)
    call("SendMessage", message=sent)

    history = call("GetTask", id=task["id"])["history"]
    assert [kept for kept in history if kept["messageId"] == sent["messageId"]] == [sent]
    assert not call("GetTask", id=task["id"], historyLength=0).get("history")


def test_push_configuration_is_created_read_listed_and_deleted(deployment, agent, call, task):
    # The task has no further event, so nothing is ever posted to the webhook.
    key = {"taskId": task["id"], "id": "hook"}
    config = key | {"url": deployment.webhook_url, "token": "t"}
    config["authentication"] = {"scheme": "Bearer", "credentials": "c"}

    assert call("CreateTaskPushNotificationConfig", **config) == config
    assert call("GetTaskPushNotificationConfig", **key) == config
    if agent == Peer("python_0_3", "rest"):
        # This server implements neither listing nor deleting.
        with pytest.raises(ClientError, match="unknown exception"):
            call("ListTaskPushNotificationConfigs", taskId=task["id"])
        with pytest.raises(ClientError, match="405"):
            call("DeleteTaskPushNotificationConfig", **key)
        return
    if agent == Peer("python_0_3", "grpc"):
        # Nor does this one.
        for method in "ListTaskPushNotificationConfigs", "DeleteTaskPushNotificationConfig":
            with pytest.raises(ClientError, match="not implemented"):
                call(method, **(key if method.startswith("Delete") else {"taskId": task["id"]}))
        return
    assert call("ListTaskPushNotificationConfigs", taskId=task["id"])["configs"] == [config]
    call("DeleteTaskPushNotificationConfig", **key)
    assert not call("ListTaskPushNotificationConfigs", taskId=task["id"]).get("configs")

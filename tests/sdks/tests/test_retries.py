"""A retried message runs once, by the agent's own count."""

import pytest

from harness.client import Message
from harness.matrix import DIRECT_PAIRS, GATEWAY_PAIRS, Peer

through_gateway = pytest.mark.parametrize("pair", GATEWAY_PAIRS, ids=str)


@pytest.mark.parametrize("pair", DIRECT_PAIRS, ids=str)
def test_without_the_gateway_a_retried_message_runs_twice(client):
    message = Message("one order")
    assert client.send(message).task != client.send(message).task
    assert client.runs(message) == 2


@through_gateway
def test_retried_send_runs_once_and_gets_the_first_answer(client):
    message = Message("one order")
    first = client.send(message)
    assert first.state == "completed"
    assert client.send(message) == first
    assert client.runs(message) == 1


@through_gateway
def test_retried_stream_runs_once_and_gets_the_same_events(client):
    message = Message("one order")
    first = list(client.stream(message))
    assert first[-1].state == "completed"
    assert list(client.stream(message)) == first
    assert client.runs(message) == 1


@pytest.mark.parametrize("pair", [pair for pair in GATEWAY_PAIRS if pair.client.grpc], ids=str)
@pytest.mark.parametrize("grpc_first", [True, False], ids=["then-jsonrpc", "after-jsonrpc"])
def test_message_sent_over_grpc_and_over_jsonrpc_runs_once(deployment, pair, client, grpc_first):
    # Protobuf turns 42 into 42.0 and shuffles the keys.
    data = {"qty": 42, "size": 38.5, "colour": "red", "to": {"city": "Hà Nội", "floor": 3}}
    file = {"raw": "+//+AA==", "mediaType": "image/png", "filename": "dot.png"}
    message = Message("one order", metadata={"attempts": 1}, attachments=[{"data": data}, file])
    others = [deployment.connect(Peer(sdk, "jsonrpc"), client.url) for sdk in ("js_1_3", "python_0_3")]
    first, *retries = [
        each.send(message) for each in ([client, *others] if grpc_first else [*others, client])
    ]
    assert first.state == "completed"
    assert retries == [first, first]
    assert client.runs(message) == 1


@through_gateway
def test_stream_retried_after_a_hang_up_joins_the_running_task(client):
    message = Message("wait")
    first = client.stream(message)
    task = first.until("working").task
    first.hang_up()
    retry = client.stream(message)
    assert retry.until("working").task == task
    client.release(task)
    *_, artifact, last = retry
    assert (artifact.artifacts, last.state) == (["wait"], "completed")
    assert client.runs(message) == 1

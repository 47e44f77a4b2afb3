"""What only gRPC has: deadlines, compression, health checks, and streams with no comments."""

import json
import subprocess

import pytest

from harness.client import ClientError, Message
from harness.gateway import grpc_address
from harness.matrix import GRPC_PEERS, OWN_GRPC_PAIRS, Pair, Peer
from harness.process import DEADLINE_SECONDS, INTEROP, TOOLS, wait_for

each_sdk = pytest.mark.parametrize("pair", OWN_GRPC_PAIRS, ids=str)


@each_sdk
def test_message_outlives_its_deadline_and_the_retry_gets_its_answer(deployment, pair):
    url, message = deployment.url_of(pair), Message("wait")

    def runs_past_its_deadline():
        with pytest.raises(ClientError, match="DEADLINE_EXCEEDED|Timeout"):
            deployment.connect(pair.client, url, deadline=0.5).send(message)
        return deployment.connect_directly(pair.agent).runs(message)

    # On a busy machine the deadline can pass before the call has left the client.
    wait_for("the agent to get the message", runs_past_its_deadline)
    client = deployment.connect(pair.client, url)
    client.release(message.id)
    assert client.send(message).artifacts == ["wait"]
    assert client.runs(message) == 1


# The JavaScript SDK has no setting for compression.
@pytest.mark.parametrize("pair", [p for p in OWN_GRPC_PAIRS if p.client.sdk != "js_1_3"], ids=str)
def test_compressed_message_is_the_same_message(deployment, pair):
    # gRPC compresses only what gets shorter. This also takes many HTTP/2 frames and windows.
    message = Message("red heels " * 30_000)
    task = deployment.connect(pair.client, deployment.url_of(pair), gzip=True).send(message)
    assert task.artifacts == [message.text]
    assert deployment.connect(pair.client, deployment.url_of(pair)).send(message) == task


@each_sdk
def test_quiet_stream_gets_no_event_in_place_of_a_keepalive(deployment, client):
    stream = client.stream(Message("wait"))
    task = stream.until("working").task
    # An event stream of the same task shows when keepalives have been due.
    witness = deployment.connect(Peer("js_1_3", "jsonrpc"), client.url)
    witness.subscribe(task).until("working")
    wait_for("keepalive comments", lambda: witness.comments() >= 3)
    client.release(task)
    artifact, last = stream
    assert (artifact.artifacts, last.state) == (["wait"], "completed")


@pytest.mark.parametrize("pair", [Pair(peer, Peer("js_1_3", "grpc")) for peer in GRPC_PEERS], ids=str)
def test_more_streams_than_a_connection_holds_do_not_block_the_client(client):
    first = client.stream(Message("wait"))
    task = first.until("working").task
    streams = [client.subscribe(task) for _ in range(260)]
    for stream in streams:
        stream.until("working")
    client.release(task)
    assert {stream.until("completed").task for stream in [first, *streams]} == {task}


@each_sdk
def test_message_too_large_for_the_agent_does_not_count_against_it(deployment, pair):
    policy = deployment.agent_policy(pair.agent) | {"health": {"failures": 1}}
    url = deployment.start_gateway(f"large-{pair.agent}", {"agent": policy})
    client = deployment.connect(pair.client, f"{url}/")
    with pytest.raises(ClientError, match="RESOURCE_EXHAUSTED.*larger than max"):
        client.send(Message("x" * (5 << 20)))
    assert client.send(Message("small")).artifacts == ["small"]


@each_sdk
def test_message_too_large_for_the_gateway_is_refused_with_the_limit(client):
    with pytest.raises(ClientError, match="limits.max_body"):
        client.send(Message("x" * (17 << 20)))


def test_health_is_served_without_a_credential(deployment):
    expected = {"": "SERVING", "lf.a2a.v1.A2AService": "SERVING", "no.such.Service": "NOT_FOUND"}
    program = [TOOLS / "python_1_3/bin/python", "-m", "sdks.python_1_3.health"]
    command = [*program, grpc_address(deployment.gateway_url), *expected]
    assert json.loads(subprocess.check_output(command, cwd=INTEROP, timeout=DEADLINE_SECONDS)) == expected

"""What the gateway adds to a stream is understood by every client."""

import pytest

from harness.client import ClientError, Message
from harness.matrix import GATEWAY_PAIRS
from harness.process import wait_for

# More than the pings, 15 s apart, that a Python agent sends of its own within the deadline.
KEEPALIVES = 5


@pytest.mark.parametrize("pair", [pair for pair in GATEWAY_PAIRS if not pair.client.grpc], ids=str)
def test_keepalive_comments_do_not_disturb_the_client(client):
    stream = client.stream(Message("wait"))
    task = stream.until("working").task
    wait_for("keepalive comments", lambda: client.comments() >= KEEPALIVES)
    client.release(task)
    artifact, last = stream
    assert (artifact.artifacts, last.state) == (["wait"], "completed")


@pytest.fixture(scope="module")
def orphaned_streams(deployment):
    """Opens a stream for every pair and then kills the agents, so that each has to die once."""
    streams = {}
    for pair in GATEWAY_PAIRS:
        client = deployment.connect(pair.client, deployment.url_of(pair))
        streams[pair] = client.stream(Message("wait"))
        streams[pair].until("working")
    for pair in GATEWAY_PAIRS:
        deployment.kill_agent(pair.agent)
    return streams


@pytest.mark.kills_agents
@pytest.mark.parametrize("pair", GATEWAY_PAIRS, ids=str)
def test_agent_killed_mid_stream_is_an_error_in_the_client(orphaned_streams, pair):
    with pytest.raises(ClientError) as error:
        next(orphaned_streams[pair])
    print(error.value)

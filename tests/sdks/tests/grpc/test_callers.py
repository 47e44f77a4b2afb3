"""A gRPC client is known by its API key or its certificate, and a stranger is refused."""

import pytest

from harness.client import ClientError, Message
from harness.matrix import GRPC_PEERS, OWN_GRPC_PAIRS

each_sdk = pytest.mark.parametrize("pair", OWN_GRPC_PAIRS, ids=str)
each_client = pytest.mark.parametrize("peer", GRPC_PEERS, ids=str)
AGENT = GRPC_PEERS[0]


@each_sdk
@pytest.mark.parametrize("key", [None, "not-a-key-of-this-gateway"])
def test_stranger_is_unauthenticated_and_nothing_runs(deployment, pair, key):
    stranger = deployment.connect(pair.client, deployment.url_of(pair), api_key=key)
    message = Message("one order")
    with pytest.raises(ClientError, match="UNAUTHENTICATED"):
        stranger.send(message)
    with pytest.raises(ClientError, match="UNAUTHENTICATED"):
        next(stranger.stream(message))
    assert deployment.connect_directly(pair.agent).runs(message) == 0


@each_sdk
def test_another_caller_cannot_reach_the_task(deployment, pair, client):
    task = client.send(Message("ask")).task
    other = deployment.connect(pair.client, client.url, api_key=deployment.other_callers_key)
    for reach in other.get, other.cancel, lambda task: next(other.subscribe(task)):
        with pytest.raises(ClientError, match="TaskNotFound|NOT_FOUND"):
            reach(task)
    assert deployment.connect(pair.client, client.url).get(task).state == "input-required"


@pytest.fixture(scope="module")
def connect_with(deployment):
    """Connects over TLS with the named certificate and no key. Eve's is from another authority."""
    ours, theirs = deployment.certificates("tls", "alice", "bob"), deployment.certificates("foreign", "eve")
    ca = str(ours / "ca.pem")
    tls = {"cert": str(ours / "gateway.pem"), "key": str(ours / "gateway.key"), "client_ca": ca}
    # The card is fetched with no certificate, so only the gRPC connection can have named the caller.
    listener = {"address": "127.0.0.1:0", "tls": tls | {"client_auth": "optional"}}
    url = deployment.start_gateway("tls", {"agent": deployment.agent_policy(AGENT)}, listeners=[listener])

    def connect(peer, name):
        folder = theirs if name == "eve" else ours
        identity = {"cert": f"{folder}/{name}.pem", "key": f"{folder}/{name}.key"} if name else {}
        return deployment.connect(peer, f"{url}/a2a/agent/", api_key=None, ca=ca, **identity)

    return connect


@each_client
def test_certificate_names_the_caller(connect_with, peer):
    alice = connect_with(peer, "alice")
    *_, last = alice.stream(Message("over TLS"))
    assert alice.get(last.task).artifacts == ["over TLS"]
    with pytest.raises(ClientError, match="TaskNotFound|NOT_FOUND"):
        connect_with(peer, "bob").get(last.task)


@each_client
@pytest.mark.parametrize(("name", "status"), [(None, "UNAUTHENTICATED"), ("eve", "UNAVAILABLE")])
def test_missing_or_foreign_certificate_is_refused(deployment, connect_with, peer, name, status):
    stranger = connect_with(peer, name)
    message = Message("one order")
    with pytest.raises(ClientError, match=status):
        stranger.send(message)
    assert deployment.connect_directly(AGENT).runs(message) == 0

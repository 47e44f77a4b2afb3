"""An agent's error keeps its meaning on the way into or out of gRPC."""

import pytest

from harness.client import ClientError, Message
from harness.matrix import DIRECT_PAIRS, GATEWAY_PAIRS, Peer, with_grpc

# The 0.2 agent cancels a finished task without complaint.
PAIRS = [pair for pair in with_grpc(DIRECT_PAIRS + GATEWAY_PAIRS) if pair.agent.sdk != "python_0_2"]

# How each client reports the error. The rest raise a class of its name, which on gRPC needs its reason.
NOT_CANCELABLE = {
    Peer("python_0_3", "jsonrpc"): "-32002",
    Peer("python_0_3", "rest"): "HTTP Error 409",
    Peer("python_0_3", "grpc"): "TaskNotCancelableError: ",
    Peer("python_0_2", "jsonrpc"): "-32002",
}


@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_finished_task_is_not_cancelable(pair, client):
    task = client.send(Message("one order")).task
    with pytest.raises(ClientError, match=NOT_CANCELABLE.get(pair.client, "^TaskNotCancelableError")):
        client.cancel(task)

"""`run --agent` needs only the URL of a gRPC agent's card."""

import pytest

from harness.client import Message
from harness.deployment import CARD_PATH
from harness.matrix import GRPC_PEERS, Peer

FREE_PORTS = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"]


@pytest.mark.parametrize("path", ["", CARD_PATH], ids=["origin", "card"])
@pytest.mark.parametrize("agent", GRPC_PEERS, ids=str)
def test_agent_with_only_grpc_is_served_on_grpc_and_http(deployment, agent, path):
    card_url = deployment.agent_url(agent) + path
    url = deployment.run_gateway(f"quick-{agent}-{bool(path)}", "--agent", card_url, *FREE_PORTS)
    for peer in agent, Peer("js_1_3", "jsonrpc"):
        client = deployment.connect(peer, f"{url}/", api_key=None)
        assert client.card.skills == [agent.skill]
        assert client.send(Message("hello")).artifacts == ["hello"]

"""Which clients meet which agents."""

from dataclasses import dataclass
from itertools import product


@dataclass(frozen=True)
class Peer:
    """An SDK generation on one binding, as a client or as an agent."""

    sdk: str
    binding: str
    protocol: str

    def __str__(self) -> str:
        return f"{self.sdk}-{self.binding}"

    @property
    def skill(self) -> str:
        """A skill that no other agent has."""
        return f"echo-{self}"


@dataclass(frozen=True)
class Pair:
    client: Peer
    agent: Peer
    direct: bool = False

    def __str__(self) -> str:
        return f"{self.client}:{'direct' if self.direct else 'gateway'}:{self.agent}"


PEERS = [
    Peer("python_1_3", "jsonrpc", "1.0"),
    Peer("python_1_3", "rest", "1.0"),
    Peer("js_1_3", "jsonrpc", "1.0"),
    Peer("js_1_3", "rest", "1.0"),
    Peer("python_0_3", "jsonrpc", "0.x"),
    Peer("python_0_3", "rest", "0.x"),
    Peer("python_0_2", "jsonrpc", "0.x"),
]

# The pairs that go through the gateway. Without the condition: the full matrix.
GATEWAY_PAIRS = [
    Pair(client, agent)
    for client, agent in product(PEERS, PEERS)
    if client.binding == agent.binding == "jsonrpc" and client.protocol == agent.protocol
]

GATEWAY_AGENTS = [peer for peer in PEERS if any(peer == pair.agent for pair in GATEWAY_PAIRS)]

# The control: where one of these fails, the fault is in an SDK or in this suite.
DIRECT_PAIRS = [Pair(peer, peer, direct=True) for peer in PEERS]

"""Which clients meet which agents."""

from dataclasses import dataclass
from itertools import product


@dataclass(frozen=True)
class Peer:
    """An SDK generation on one binding, as a client or as an agent."""

    sdk: str
    binding: str

    def __str__(self) -> str:
        return f"{self.sdk}-{self.binding}"

    @property
    def skill(self) -> str:
        """A skill that no other agent has."""
        return f"echo-{self}"

    @property
    def signs(self) -> bool:
        """Whether the SDK can sign and verify cards."""
        return self.sdk != "python_0_2"

    @property
    def grpc(self) -> bool:
        return self.binding == "grpc"

    @property
    def speaks_1_0(self) -> bool:
        return self.sdk in ("python_1_3", "js_1_3")

    @property
    def names_agents(self) -> bool:
        """Whether its calls say which agent they are for. On 0.3 gRPC they have no path and no tenant."""
        return self.speaks_1_0 or not self.grpc

    @property
    def manages_webhooks(self) -> bool:
        """Whether the agent can list and delete push configurations."""
        return self.sdk != "python_0_3" or self.binding == "jsonrpc"


@dataclass(frozen=True)
class Pair:
    client: Peer
    agent: Peer
    direct: bool = False

    def __str__(self) -> str:
        return f"{self.client}:{'direct' if self.direct else 'gateway'}:{self.agent}"


PEERS = [
    Peer("python_1_3", "jsonrpc"),
    Peer("python_1_3", "rest"),
    Peer("python_1_3", "grpc"),
    Peer("js_1_3", "jsonrpc"),
    Peer("js_1_3", "rest"),
    Peer("js_1_3", "grpc"),
    Peer("python_0_3", "jsonrpc"),
    Peer("python_0_3", "rest"),
    Peer("python_0_3", "grpc"),
    Peer("python_0_2", "jsonrpc"),
]
GRPC_PEERS = [peer for peer in PEERS if peer.grpc]

GATEWAY_PAIRS = [Pair(client, agent) for client, agent in product(PEERS, PEERS)]

# For what depends on the client or on the agent, but not on which two meet.
OWN_GRPC_PAIRS = [Pair(peer, peer) for peer in GRPC_PEERS]

# The control: where one of these fails, the fault is in an SDK or in this suite.
DIRECT_PAIRS = [Pair(peer, peer, direct=True) for peer in PEERS] + [
    Pair(Peer("python_1_3", "grpc"), Peer("js_1_3", "grpc"), direct=True),
    Pair(Peer("js_1_3", "grpc"), Peer("python_1_3", "grpc"), direct=True),
]


def with_grpc(pairs: list[Pair]) -> list[Pair]:
    return [pair for pair in pairs if pair.client.grpc or pair.agent.grpc]

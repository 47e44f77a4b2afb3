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
    Peer("js_1_3", "jsonrpc"),
    Peer("js_1_3", "rest"),
    Peer("python_0_3", "jsonrpc"),
    Peer("python_0_3", "rest"),
    Peer("python_0_2", "jsonrpc"),
]

GATEWAY_PAIRS = [Pair(client, agent) for client, agent in product(PEERS, PEERS)]

# The control: where one of these fails, the fault is in an SDK or in this suite.
DIRECT_PAIRS = [Pair(peer, peer, direct=True) for peer in PEERS]

"""The frameworks, and the clients that meet each."""

from dataclasses import dataclass

from harness.matrix import PEERS, Peer


@dataclass(frozen=True)
class OwnClient:
    """A client of the framework's own. `argument` chooses it in the framework's client program."""

    argument: str = ""
    # It gives each message a new id, whatever the application wants.
    makes_ids: bool = False
    # Where it is pointed, if not at the base of the card.
    direct_path: str | None = None
    gateway_path: str = "/"

    def __str__(self) -> str:
        return f"own-{self.argument}" if self.argument else "own"


AnyClient = OwnClient | Peer


@dataclass(frozen=True)
class Framework:
    """`name` is its folder in programs/, and `heading` its section in docs/frameworks.md."""

    name: str
    heading: str
    own_clients: tuple[OwnClient, ...]
    base_path: str = "/"
    card_name: str = ".well-known/agent-card.json"
    # Some of its tasks have the answer nowhere else.
    answers_in_history: bool = False

    def __str__(self) -> str:
        return self.name

    @property
    def card_path(self) -> str:
        return self.base_path + self.card_name

    def direct_path(self, client: AnyClient) -> str:
        return (isinstance(client, OwnClient) and client.direct_path) or self.base_path

    def gateway_path(self, client: AnyClient) -> str:
        return client.gateway_path if isinstance(client, OwnClient) else "/"

    def path_at_gateway(self, client: AnyClient, path: str) -> str:
        """Where the client sends a request that it sent to `path` directly."""
        if path == self.direct_path(client):
            return self.gateway_path(client)
        return "/" + path[len(self.base_path) :]

    @property
    def clients(self) -> list[AnyClient]:
        return [*self.own_clients, *PEERS]


MASTRA_CARD = ".well-known/echo/agent-card.json"
TAKES_IDS = (OwnClient(),)
MAKES_IDS = (OwnClient(makes_ids=True),)

FRAMEWORKS = [
    Framework("adk_1", "Google ADK", MAKES_IDS),
    Framework("adk_2", "Google ADK", MAKES_IDS),
    Framework("ag2", "AG2", MAKES_IDS),
    Framework("agent_framework", "Microsoft Agent Framework", TAKES_IDS),
    Framework("agno", "Agno", MAKES_IDS, base_path="/a2a/agents/echo/", answers_in_history=True),
    Framework("crewai", "CrewAI", MAKES_IDS),
    Framework("fasta2a_0", "Pydantic AI", TAKES_IDS),
    Framework("fasta2a_2", "Pydantic AI", TAKES_IDS),
    # `langgraph dev` derives the assistant's id from the graph's name. LangGraph has no A2A client.
    Framework(
        "langgraph",
        "LangGraph",
        (),
        base_path="/a2a/046b5dc7-2108-582c-9c6c-31d556d138f0/",
        answers_in_history=True,
    ),
    Framework(
        "mastra",
        "Mastra",
        (
            OwnClient("0.3"),
            OwnClient("1.0"),
            OwnClient(
                "agent",
                makes_ids=True,
                direct_path=f"/api/{MASTRA_CARD}",
                gateway_path="/.well-known/agent-card.json",
            ),
        ),
        base_path="/api/",
        card_name=MASTRA_CARD,
    ),
    Framework("python_a2a", "python-a2a", (OwnClient("messages"), OwnClient("tasks"))),
    Framework("strands", "Strands", MAKES_IDS),
]

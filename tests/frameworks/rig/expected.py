"""Which steps work directly, and which must work through the gateway."""

from rig.frameworks import AnyClient, Framework, OwnClient
from rig.steps import STEPS

# With no gateway. A client that is not listed cannot use the agent's card.
DIRECT = {
    "adk_1": {
        "own": "send second_turn memory",
        "python_1_3-jsonrpc": "card send stream get second_turn memory repeated_id",
        "python_0_3-jsonrpc": "card send stream get second_turn memory repeated_id",
        "python_0_2-jsonrpc": "card send get second_turn memory repeated_id",
    },
    "adk_2": {
        "own": "send second_turn memory",
        "python_1_3-jsonrpc": "card send stream get second_turn memory repeated_id",
        "js_1_3-jsonrpc": "card send stream get second_turn memory repeated_id",
    },
    "ag2": {
        "own": "send stream second_turn memory",
        "python_1_3-jsonrpc": "card send stream get second_turn repeated_id",
        "js_1_3-jsonrpc": "card send stream get second_turn repeated_id",
    },
    "agent_framework": {
        "own": "card send stream get second_turn repeated_id",
        "python_1_3-jsonrpc": "card send stream get second_turn repeated_id",
        "js_1_3-jsonrpc": "card send stream get second_turn repeated_id",
        "python_0_3-jsonrpc": "card",
    },
    "agno": {
        "own": "card send stream second_turn memory",
        "python_1_3-jsonrpc": "card",
        "python_0_3-jsonrpc": "card",
    },
    "crewai": {
        "own": "card send stream second_turn",
        "python_1_3-jsonrpc": "card send stream get second_turn repeated_id",
        "python_0_3-jsonrpc": "card send stream get second_turn repeated_id",
        "python_0_2-jsonrpc": "card send stream get second_turn repeated_id",
    },
    "fasta2a_0": {
        "own": "send get second_turn memory repeated_id",
        "python_1_3-jsonrpc": "card",
        "python_0_3-jsonrpc": "card send get second_turn memory repeated_id",
    },
    "fasta2a_2": {
        "own": "card send stream get second_turn memory repeated_id",
        "python_1_3-jsonrpc": "card",
        "js_1_3-jsonrpc": "card send stream get second_turn memory repeated_id",
    },
    "langgraph": {
        "python_1_3-jsonrpc": "card send get second_turn memory repeated_id",
        "js_1_3-jsonrpc": "card send get second_turn memory repeated_id",
        "python_0_3-jsonrpc": "card send stream get second_turn memory repeated_id",
        "python_0_2-jsonrpc": "card send stream get second_turn memory repeated_id",
    },
    "mastra": {
        "own-0.3": "card send stream get second_turn repeated_id",
        "own-1.0": "card",
        "own-agent": "card send stream",
    },
    "python_a2a": {
        "own-messages": "card send stream repeated_id",
        "own-tasks": "card send get second_turn repeated_id",
        "python_1_3-jsonrpc": "card",
        "python_0_3-jsonrpc": "card",
        "python_0_2-jsonrpc": "card",
    },
    "strands": {
        "own": "card send stream",
        "python_1_3-jsonrpc": "card send stream get second_turn memory repeated_id",
        "python_0_3-jsonrpc": "card send stream get second_turn memory repeated_id",
        "python_0_2-jsonrpc": "card send stream get second_turn memory repeated_id",
    },
}

# What the agent itself cannot do for an official client, whatever is translated.
AGENT_LACKS = {
    # Its card says so, and the newer clients fall back on sending.
    "adk_1": "stream",
    # Its own client sends the earlier turns again.
    "ag2": "memory",
    "agent_framework": "memory",
    "crewai": "memory",
    # Its stream ends after the submitted task.
    "fasta2a_0": "stream",
    "mastra": "memory",
    "python_a2a": "memory",
}

# What the gateway passes as the agent wrote it, and the client cannot read.
CLIENT_LACKS = {
    # There are messages between its updates, which Agno's own client needs in this dialect.
    ("agno", "python_0_3-jsonrpc"): "stream",
}


def direct_steps(framework: Framework, client: AnyClient) -> list[str]:
    return DIRECT[framework.name].get(str(client), "").split()


def gateway_steps(framework: Framework, client: AnyClient) -> list[str]:
    """Whatever works directly. For an official client, also whatever else the agent can do."""
    direct = direct_steps(framework, client)
    if isinstance(client, OwnClient):
        return direct
    lacking = AGENT_LACKS.get(framework.name, "").split()
    lacking += CLIENT_LACKS.get((framework.name, str(client)), "").split()
    return [step for step in STEPS if step in direct or step not in lacking]

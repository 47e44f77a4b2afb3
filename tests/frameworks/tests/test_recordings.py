"""Each framework's recorded traffic, through the gateway. No framework is installed."""

import pytest

from harness.matrix import Peer
from rig.expected import direct_steps, gateway_steps
from rig.frameworks import FRAMEWORKS
from rig.record import OFFICIAL_CLIENTS
from rig.replay import ReplayAgent, places, replay_client
from rig.steps import Visit

# The recording that holds each step's requests.
RECORDED_IN = {"card": "card", "send": "get", "stream": "stream", "get": "get", "second_turn": "second_turn"}
# What a client reads: the card's name, the model's answer, and a task's state.
READ = r"^echo$|WORD-|(?i:^(task_state_)?(submitted|completed)$)"

RECORDED_CALLS = [
    (framework, client, name)
    for framework in FRAMEWORKS
    for client in [*framework.own_clients, *OFFICIAL_CLIENTS]
    for name in dict.fromkeys(RECORDED_IN[it] for it in direct_steps(framework, client) if it in RECORDED_IN)
]
ONE_FOR_EACH_DIALECT = [
    Peer("python_1_3", "jsonrpc"),
    Peer("js_1_3", "rest"),
    Peer("js_1_3", "grpc"),
    Peer("python_0_3", "jsonrpc"),
    Peer("python_0_3", "rest"),
]
# A recording has no memory.
OFFICIAL_CALLS = [
    (framework, client, step)
    for framework in FRAMEWORKS
    for client in ONE_FOR_EACH_DIALECT
    for step in gateway_steps(framework, client)
    if step != "memory"
]


@pytest.fixture(scope="module")
def agent(request):
    agent = ReplayAgent(request.param)
    yield agent
    agent.stop()


def check_replay(framework, client, step, origin, path_of):
    answers = list(replay_client(framework, client, step, origin, path_of))
    assert any(places(recorded.body, READ) for recorded, _ in answers), "the recording holds no answer"
    for recorded, answer in answers:
        assert answer.status == recorded.status, answer.body
        assert places(recorded.body, READ) <= places(answer.body, READ), answer.body


@pytest.mark.parametrize("agent,client,step", RECORDED_CALLS, indirect=["agent"], scope="module", ids=str)
def test_the_replay_answers_as_the_agent_did(agent, client, step):
    check_replay(agent.framework, client, step, agent.origin, lambda path: path)


@pytest.mark.parametrize("agent,client,step", RECORDED_CALLS, indirect=["agent"], scope="module", ids=str)
def test_a_recorded_client_finds_its_answer_in_the_same_place(agent, gateway, client, step):
    framework = agent.framework
    check_replay(framework, client, step, gateway, lambda path: framework.path_at_gateway(client, path))


@pytest.mark.parametrize("agent,client,step", OFFICIAL_CALLS, indirect=["agent"], scope="module", ids=str)
def test_an_official_client_works_with_the_recorded_agent(agent, gateway, drivers, client, step):
    Visit(agent, client, drivers, f"{gateway}/", runs_of_a_repeat=1).take(step)

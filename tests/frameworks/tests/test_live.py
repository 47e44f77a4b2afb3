"""Each framework's real agent and clients, directly and through the gateway."""

import pytest

from rig.expected import direct_steps, gateway_steps
from rig.frameworks import FRAMEWORKS
from rig.programs import Agent, notes
from rig.steps import FAILURES, STEPS, Visit


@pytest.fixture(scope="module")
def agent(request, drivers, tmp_path_factory):
    framework = request.param
    home = tmp_path_factory.mktemp(f"agent-{framework}-")
    agent = Agent(framework, home)
    yield agent
    agent.stop()
    drivers.stop(framework)
    assert notes(home, "refused-hosts") == []


@pytest.mark.parametrize(
    "agent,client",
    [(it, client) for it in FRAMEWORKS for client in it.clients],
    indirect=["agent"],
    scope="module",
    ids=str,
)
def test_exactly_the_pinned_steps_work_directly(agent, drivers, client):
    visit = Visit(
        agent, client, drivers, agent.origin + agent.framework.direct_path(client), runs_of_a_repeat=2
    )
    failures = {}
    for step in STEPS:
        try:
            visit.take(step)
        except FAILURES as error:
            failures[step] = str(error)
    assert [step for step in STEPS if step not in failures] == direct_steps(agent.framework, client), failures


@pytest.mark.parametrize(
    "agent,client,step",
    [(it, client, step) for it in FRAMEWORKS for client in it.clients for step in gateway_steps(it, client)],
    indirect=["agent"],
    scope="module",
    ids=str,
)
def test_step_works_through_the_gateway(agent, gateway, drivers, client, step):
    Visit(agent, client, drivers, gateway + agent.framework.gateway_path(client), runs_of_a_repeat=1).take(
        step
    )

import pytest

from rig.programs import Drivers, notes, start_gateway


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """One framework at a time, so that each agent is started once."""
    items.sort(key=lambda item: (item.path, item.callspec.params["agent"].name))


@pytest.fixture(scope="session")
def drivers(tmp_path_factory):
    home = tmp_path_factory.mktemp("clients")
    drivers = Drivers(home)
    yield drivers
    drivers.stop()
    assert notes(home, "refused-hosts") == []


@pytest.fixture(scope="module")
def gateway(agent, tmp_path_factory):
    log = tmp_path_factory.mktemp(f"gateway-{agent.framework}-") / "gateway.log"
    gateway = start_gateway(agent.framework, agent.origin, log)
    try:
        yield gateway.ready_url()
    finally:
        gateway.kill()

import pytest

from harness.deployment import Deployment


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("kills_agents") is not None)


@pytest.fixture(scope="session")
def deployment(tmp_path_factory):
    deployment = Deployment(tmp_path_factory.mktemp("interop"))
    yield deployment
    deployment.stop()


@pytest.fixture
def client(deployment, pair):
    return deployment.connect(pair.client, deployment.url_of(pair))

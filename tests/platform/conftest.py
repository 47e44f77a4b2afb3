from contextlib import closing

import pytest
from support import run

from demo_stack import binary
from parts.gateway import Gateway
from parts.merchant import Merchant
from parts.processes import Processes
from parts.provider import Provider
from parts.stand_ins import GuardedAgent


@pytest.fixture
def processes(tmp_path):
    with closing(Processes(tmp_path)) as processes:
        yield processes


@pytest.fixture
def gateway(processes):
    """Not started yet."""
    return Gateway(processes)


@pytest.fixture
def merchant(processes):
    return Merchant(processes)


@pytest.fixture(scope="session")
def provider(tmp_path_factory):
    with closing(Processes(tmp_path_factory.mktemp("provider"))) as processes:
        yield Provider(processes)


@pytest.fixture
def guarded(provider):
    with GuardedAgent(provider) as agent:
        yield agent


@pytest.fixture(scope="session")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    run([binary("a2a-gateway"), "certs", "--dir", folder, "--client", "alice", "bob"])
    return folder

import pytest

from harness.matrix import Peer
from harness.process import start_sdk_program
from harness.terminal import Terminal


@pytest.fixture(scope="session")
def sdk_agent_url(tmp_path_factory):
    logs = tmp_path_factory.mktemp("parrot")
    arguments = ["--name", "Parrot", "--skill", "echo", "--public-key", str(logs / "parrot.jwk")]
    agent = start_sdk_program(Peer("python_1_3", "jsonrpc"), "agent", arguments, logs)
    yield agent.read()["url"]
    agent.kill()


@pytest.fixture
def terminal(tmp_path, sdk_agent_url):
    terminal = Terminal(tmp_path, sdk_agent_url)
    yield terminal
    terminal.close()

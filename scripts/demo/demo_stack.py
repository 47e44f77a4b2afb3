"""Makes certificates and secrets, and starts and stops the gateway and the agents."""

import json
import os
import secrets
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from demo_client import Client, DemoError, Json, tls_context

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("A2A_BIN_DIR", ROOT / "target" / "debug"))
START_SECONDS = 60
STOP_SECONDS = 15


@dataclass
class Ports:
    gateway: int
    admin: int
    merchant: int
    shopping: int

    @staticmethod
    def free() -> "Ports":
        """Chosen beforehand, since the gateway and the shopping agent each need the other's."""
        with ExitStack() as held:
            sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(4)]
            return Ports(*(listener.getsockname()[1] for listener in sockets))


class Processes:
    """Children that write to NAME.out and NAME.log in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, arguments: list[str], env: dict[str, str]) -> None:
        with (self.folder / f"{name}.out").open("w") as out, (self.folder / f"{name}.log").open("w") as log:
            # In a session of its own, so that Ctrl-C reaches only this script, which stops them in order.
            self.running[name] = subprocess.Popen(
                [binary(name), *arguments],
                env=os.environ | env,
                stdout=out,
                stderr=log,
                start_new_session=True,
            )

    def wait_for(self, what: str, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not is_ready():
            self.check_alive()
            if time.monotonic() > deadline:
                raise DemoError(f"{what} was not ready within {START_SECONDS} s")
            time.sleep(0.05)

    def output(self, file: str) -> str:
        return (self.folder / file).read_text(errors="replace")

    def check_alive(self) -> None:
        for name, process in self.running.items():
            if process.poll() is not None:
                log = self.output(f"{name}.log")[-2000:]
                raise DemoError(f"{name} exited with status {process.returncode}:\n{log}")

    def close(self) -> None:
        for process in reversed(self.running.values()):
            process.terminate()
            try:
                process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


@dataclass
class Stack:
    folder: Path
    ports: Ports
    secret: str
    processes: Processes

    @property
    def url(self) -> str:
        return f"https://127.0.0.1:{self.ports.gateway}"

    @property
    def admin_url(self) -> str:
        return f"http://127.0.0.1:{self.ports.admin}"

    @property
    def certs(self) -> Path:
        return self.folder / "certs"

    @property
    def execution_log(self) -> Path:
        return self.folder / "executions.jsonl"

    def client(self, certificate: str | None) -> Client:
        return Client(self.ports.gateway, tls_context(self.certs, certificate))

    def executions(self) -> list[Json]:
        """What the merchant itself says it ran."""
        return [json.loads(line) for line in self.execution_log.read_text().splitlines()]


@contextmanager
def serving(folder: Path, ports: Ports) -> Iterator[Stack]:
    with closing(Processes(folder)) as processes:
        stack = Stack(folder, ports, load_secret(folder / "shopping.secret"), processes)
        make_certificates(stack.certs)
        start_agents(stack)
        start_gateway(stack)
        yield stack
        processes.check_alive()


def binary(name: str) -> Path:
    if not (BIN / name).exists():
        raise DemoError(f"{BIN / name} does not exist: run `make build`")
    return BIN / name


def load_secret(path: Path) -> str:
    if not path.exists():
        path.touch(mode=0o600)
        path.write_text(secrets.token_hex(32))
    return path.read_text().strip()


def make_certificates(certs: Path) -> None:
    clients = ["--client=alice", "--client=guest", "--client=shopping"]
    command = [str(binary("a2a-gateway")), "certs", f"--dir={certs}", *clients]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise DemoError(f"cannot make certificates: {result.stderr}")


def start_agents(stack: Stack) -> None:
    processes, ports, certs = stack.processes, stack.ports, stack.certs
    processes.start("catalog", [], {})
    processes.wait_for("the catalog", lambda: processes.output("catalog.out").endswith("\n"))
    catalog = processes.output("catalog.out").split()[-1]
    merchant = [f"--listen=127.0.0.1:{ports.merchant}", f"--execution-log={stack.execution_log}"]
    shopping = [f"--listen=127.0.0.1:{ports.shopping}", f"--gateway={stack.url}", f"--ca={certs}/ca.pem"]
    shopping += [f"--cert={certs}/shopping.pem", f"--key={certs}/shopping.key"]
    processes.start("merchant", [*merchant, f"--catalog={catalog}"], {})
    processes.start("shopping", shopping, {"SHOPPING_SECRET": stack.secret})
    processes.wait_for("the merchant", lambda: "listening" in processes.output("merchant.out"))
    processes.wait_for("the shopping agent", lambda: "listening" in processes.output("shopping.out"))


def start_gateway(stack: Stack) -> None:
    processes, ports = stack.processes, stack.ports
    env = {
        "DEMO_LISTEN": f"127.0.0.1:{ports.gateway}",
        "DEMO_ADMIN": f"127.0.0.1:{ports.admin}",
        "DEMO_MERCHANT": f"http://127.0.0.1:{ports.merchant}",
        "DEMO_SHOPPING": f"http://127.0.0.1:{ports.shopping}",
        "DEMO_CERTS": str(stack.certs),
        "DEMO_STATE": str(stack.folder / "state"),
        "SHOPPING_SECRET": stack.secret,
    }
    processes.start("a2a-gateway", ["run", "-c", str(ROOT / "policies" / "demo")], env)
    # Its own log comes first: on a fixed port, another program might answer the probe.
    processes.wait_for("the gateway", lambda: "admin listening" in processes.output("a2a-gateway.log"))
    processes.wait_for("the gateway", lambda: Client(ports.admin).request("/readyz").status == 200)

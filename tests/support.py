"""What the console's, the deployment's and the platform's checks share, beyond the demo's own modules."""

import json
import os
import shutil
import socket
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

DEPLOY = Path(__file__).resolve().parents[1] / "deploy"
DEADLINE_SECONDS = 60

Command = list[str | Path]


def tool(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise FileNotFoundError(f"{name} is not on PATH: `make test` installs it")
    return path


def run(command: Command, env: dict[str, str] | None = None, stdin: str = "") -> str:
    """All that a command printed. It has to succeed."""
    result = subprocess.run(
        command,
        env=os.environ | (env or {}),
        input=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=DEADLINE_SECONDS,
        check=False,
    )
    if result.returncode != 0:
        raise AssertionError(f"{command[0]} exited with {result.returncode}:\n{result.stdout}")
    return result.stdout


@contextmanager
def running(command: Command, folder: Path, env: dict[str, str] | None = None) -> Iterator[None]:
    """Runs a server in `folder`. Its output is shown when a test fails."""
    with subprocess.Popen(command, cwd=folder, env=os.environ | (env or {})) as process:
        try:
            yield
        finally:
            process.kill()


class Redis:
    """A server on loopback."""

    def __init__(self) -> None:
        self.port = free_port()
        self.store = {"kind": "redis", "url": f"redis://127.0.0.1:{self.port}", "timeout": "10s"}

    @contextmanager
    def running(self, folder: Path, *arguments: str) -> Iterator["Redis"]:
        place = ["--bind", "127.0.0.1", "--port", str(self.port)]
        with running([tool("redis-server"), *arguments, *place], folder):
            until("Redis", lambda: self.ask("PING") == "PONG")
            yield self

    def ask(self, command: str) -> str:
        """For a command whose reply is a status, a number or one string."""
        with socket.create_connection(("127.0.0.1", self.port), DEADLINE_SECONDS) as connection:
            connection.sendall(f"{command}\r\n".encode())
            reply = connection.makefile("rb")
            line = reply.readline().decode().strip()
            if line.startswith("-"):
                raise OSError(f"{command}: {line}")
            return reply.read(int(line[1:])).decode() if line.startswith("$") else line[1:]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def until(what: str, holds: Callable[[], object]) -> None:
    """Polls. A server that does not answer yet counts as a no."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while time.monotonic() < deadline:
        try:
            if holds():
                return
        except OSError:
            pass
        time.sleep(0.1)
    raise AssertionError(f"timed out waiting for {what}")


def fetch(url: str, body: Any = None, headers: dict[str, str] | None = None) -> tuple[int, str]:
    """A status and a body. With `body`, it is a POST of JSON."""
    data = None if body is None else json.dumps(body).encode()
    headers = {"Content-Type": "application/json", "A2A-Version": "1.0", **(headers or {})}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, data, headers), timeout=DEADLINE_SECONDS) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def chromium_options(loopback_names: str) -> dict[str, Any]:
    """Names that match `loopback_names` lead to 127.0.0.1. No other name resolves."""
    names = f"--host-resolver-rules=MAP {loopback_names} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    flags = [names, "--disable-gpu", "--disable-quic", "--no-proxy-server"]
    return {"executable_path": tool("chromium"), "args": flags}

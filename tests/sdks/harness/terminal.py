"""Runs commands from the docs in an empty folder, on free ports in place of theirs."""

import os
import re
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from harness.process import BINARIES, DEADLINE_SECONDS, TOOLS, wait_for

AGENT, PLAIN, TLS, ADMIN, PROMETHEUS = 9999, 8080, 8443, 9464, 9090


class Terminal:
    def __init__(self, folder: Path, agent_url: str) -> None:
        self.folder = folder
        # Bound but not listening: nobody else is given these ports, yet a server can take them.
        self._reserved = {usual: reserve_port() for usual in (PLAIN, TLS, ADMIN, PROMETHEUS)}
        self.ports = {usual: held.getsockname()[1] for usual, held in self._reserved.items()}
        self.ports[AGENT] = urlsplit(agent_url).port
        self._servers: list[subprocess.Popen[bytes]] = []
        path = [str(BINARIES), os.environ["PATH"], str(TOOLS.parent / "bin")]
        self.environment = {"PATH": os.pathsep.join(path), "HOME": str(folder), "no_proxy": "*"}

    def localize(self, text: str) -> str:
        """Puts the free ports in the text, also where a command would take its default."""
        for start, listener in [("a2a-gateway run --agent", PLAIN), ("a2a-gateway init", TLS)]:
            if text.startswith(start):
                text += f" --listen 127.0.0.1:{listener} --admin 127.0.0.1:{ADMIN}"
        return re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(self.ports[int(port[0])]), text)

    def run(self, script: str, language: str = "sh") -> str:
        program = [sys.executable] if language == "python" else ["bash", "-euo", "pipefail"]
        done = subprocess.run(
            [*program, "-c", self.localize(script)],
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=DEADLINE_SECONDS,
        )
        if done.returncode != 0:
            raise RuntimeError(f"{script}\nexited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    def serve(self, command: str, ready: str, screen: int | None = None) -> Path:
        """Starts a server, and waits for it to print `ready`. Returns the file with its output.

        With `screen`, it writes to that descriptor instead, and is not waited for.
        """
        log = self.folder / f"server-{len(self._servers)}.log"
        with log.open("w") as file:
            output = file.fileno() if screen is None else screen
            server = subprocess.Popen(
                ["bash", "-c", f"exec {self.localize(command)}"],
                cwd=self.folder,
                env=self.environment,
                stdout=output,
                stderr=output,
            )
        self._servers.append(server)

        def is_ready() -> bool:
            if server.poll() is not None:
                raise RuntimeError(f"{command} exited:\n{log.read_text()}")
            return screen is not None or ready in log.read_text()

        wait_for(command, is_ready)
        return log

    def get(self, usual_port: int, path: str) -> str:
        connection = HTTPConnection("127.0.0.1", self.ports[usual_port], timeout=DEADLINE_SECONDS)
        try:
            connection.request("GET", path)
            return connection.getresponse().read().decode()
        finally:
            connection.close()

    def close(self) -> None:
        for server in self._servers:
            server.kill()
            server.wait()
        for held in self._reserved.values():
            held.close()


def reserve_port() -> socket.socket:
    held = socket.socket()
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.bind(("127.0.0.1", 0))
    return held

"""The real gateway, with its log at the most talkative level."""

import json
from pathlib import Path
from typing import Any

from support import Command, free_port, run, until

from demo_client import Json
from demo_stack import binary
from parts.calls import id_of, request
from parts.processes import Processes


class Gateway:
    """Its address is known before it starts, since agents and tokens have to name it."""

    def __init__(self, processes: Processes) -> None:
        self._processes = processes
        self.port, self._admin_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._admin = f"http://127.0.0.1:{self._admin_port}"
        self._policy = processes.folder / f"gateway-{self.port}.yaml"

    def start(self, agent: Json, listener: Json | None = None, **settings: Any) -> "Gateway":
        """`agent` is its only agent, called `shop`."""
        listener = {"address": f"127.0.0.1:{self.port}", **(listener or {})}
        if "tls" in listener:
            self.url = f"https://127.0.0.1:{self.port}"
        policy = {
            "version": 1,
            "workers": 2,
            "listeners": [listener],
            "admin": {"address": f"127.0.0.1:{self._admin_port}"},
            "auth": {"anonymous": True},
            "agents": {"shop": agent},
        }
        self._policy.write_text(json.dumps(policy | settings, indent=1))
        command: Command = [binary("a2a-gateway"), "run", "-c", self._policy]
        self.server = self._processes.start("gateway", command, A2A_LOG="trace")
        self.server.wait_for_port("127.0.0.1", self._admin_port)
        until("the gateway to be ready", lambda: request(f"{self._admin}/readyz").status == 200)
        return self

    @property
    def shop(self) -> str:
        return f"{self.url}/a2a/shop/"

    def logged(self, params: Json) -> Json:
        """The access log's first line about a message."""

        def lines() -> list[Json]:
            return [line for line in self.server.records() if line.get("message_id") == id_of(params)]

        until("the access log", lines)
        return lines()[0]

    def warnings(self) -> str:
        lines = (line for line in self.server.records() if line.get("level", "").lower() == "warn")
        return "\n".join(map(json.dumps, lines))

    def disclosed(self) -> str:
        """All that an operator is shown. It shuts the gateway down, so that the logs are whole."""
        pages = [request(f"{self._admin}/{path}").text for path in ("metrics", "api/state")]
        checked = run([binary("a2a-gateway"), "check", "-c", self._policy])
        self.server.process.terminate()
        until("the gateway to exit", lambda: self.server.process.poll() is not None)
        return "\n".join([*pages, checked, self.server.output()])


def tls_listener(certs: Path, client_auth: str = "required") -> Json:
    files = {"cert": "gateway.pem", "key": "gateway.key", "client_ca": "ca.pem"}
    return {"tls": {key: str(certs / name) for key, name in files.items()} | {"client_auth": client_auth}}

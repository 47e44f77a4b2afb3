"""The agents, the gateway and the client drivers, each started once and when first needed."""

import json
import secrets
import subprocess
from functools import cached_property
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from harness.client import Client, ClientError
from harness.matrix import PEERS, Peer
from harness.process import GATEWAY, Process, start_sdk_program, wait_for


class Deployment:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._api_key = secrets.token_hex(16)
        self._agents: dict[Peer, tuple[Process, str]] = {}
        self._drivers: dict[Peer, Process] = {}
        self._started: list[Process] = []

    def connect(self, client: Peer, url: str) -> Client:
        """Points the client's one driver at `url`, in place of its previous address."""
        if client not in self._drivers or not self._drivers[client].running:
            self._drivers[client] = self._start(client, "client", "--api-key", self._api_key)
        return Client(self._drivers[client], url)

    def agent_url(self, agent: Peer) -> str:
        if agent not in self._agents:
            options = ["--name", str(agent), "--skill", agent.skill]
            options += ["--public-key", str(self._folder / f"{agent}.jwk")]
            process = self._start(agent, "agent", *options)
            self._agents[agent] = process, process.read()["url"]
        return self._agents[agent][1]

    def public_key(self, agent: Peer) -> Path:
        """The JWK of the key that the agent signed its card with."""
        self.agent_url(agent)
        return self._folder / f"{agent}.jwk"

    def kill_agent(self, agent: Peer) -> None:
        self._agents[agent][0].kill()

    @cached_property
    def gateway_url(self) -> str:
        agents: dict[str, object] = {str(peer): {"endpoints": [self.agent_url(peer)]} for peer in PEERS}
        return self.start_gateway("gateway", agents)

    def start_gateway(self, name: str, agents: dict[str, object]) -> str:
        program = str(GATEWAY)
        subprocess.run([program, "certs", "--dir", str(self._folder / name)], check=True)
        command = [program, "run", "-c", str(self._write_policy(name, agents))]
        log = self._folder / f"{name}.log"
        log.write_text("")
        gateway = Process(command, log)
        self._started.append(gateway)
        url = wait_for("the listener", lambda: logged_url(gateway, "listening"))
        admin = wait_for("the admin listener", lambda: logged_url(gateway, "admin listening"))
        wait_for("the gateway to be ready", lambda: fetch(admin, "/readyz")[0] == 200)
        return url

    def call(self, agent: Peer, method: str, params: object) -> Any:
        """The result of an A2A 1.0 JSON-RPC call through the gateway, made without an SDK."""
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        headers = {
            "X-API-Key": self._api_key,
            "A2A-Version": "1.0",
            "Content-Type": "application/json",
        }
        answer = json.loads(fetch(self.gateway_url, f"/a2a/{agent}/", body, headers)[1])
        if "error" in answer:
            raise ClientError(answer["error"])
        return answer["result"]

    def stop(self) -> None:
        for process in self._started:
            process.kill()

    def _start(self, peer: Peer, program: str, *arguments: str) -> Process:
        process = start_sdk_program(peer, program, list(arguments), self._folder)
        self._started.append(process)
        return process

    def _write_policy(self, name: str, agents: dict[str, object]) -> Path:
        policy = {
            "version": 1,
            "listeners": [{"address": "127.0.0.1:0"}],
            "admin": {"address": "127.0.0.1:0"},
            "streams": {"keepalive": "100ms"},
            "auth": {"api_keys": [{"key": self._api_key, "caller": "interop"}]},
            "agents": agents,
            "push": {"allow": [self.agent_url(peer) for peer in PEERS]},
            "cards": {"signing_key": f"{name}/gateway.key"},
        }
        path = self._folder / f"{name}.yaml"
        path.write_text(json.dumps(policy, indent=2))
        return path


def logged_url(gateway: Process, message: str) -> str | None:
    if not gateway.running:
        raise RuntimeError(f"the gateway exited:\n{gateway.log.read_text()}")
    whole_lines = gateway.log.read_text().split("\n")[:-1]
    for record in (json.loads(line) for line in whole_lines if line.startswith("{")):
        if record.get("message") == message:
            return str(record["url"]).rstrip("/")
    return None


def fetch(
    base_url: str, path: str, body: str | None = None, headers: dict[str, str] | None = None
) -> tuple[int, bytes]:
    connection = HTTPConnection(urlsplit(base_url).netloc, timeout=30)
    try:
        connection.request("POST" if body else "GET", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()

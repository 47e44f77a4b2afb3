"""The agents, the gateways and the client drivers, each started once and when first needed."""

import json
import secrets
import subprocess
from functools import cached_property
from pathlib import Path
from typing import Any

from harness.client import Client, ClientError, Options
from harness.gateway import Gateway, fetch
from harness.matrix import PEERS, Pair, Peer
from harness.process import GATEWAY, Process, start_sdk_program

CARD_PATH = ".well-known/agent-card.json"


class Deployment:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._api_key = secrets.token_hex(16)
        self.other_callers_key = secrets.token_hex(16)
        self._agents: dict[Peer, tuple[Process, str]] = {}
        self._drivers: dict[Peer, Process] = {}
        self._sole_gateways: dict[Peer, str] = {}
        self._started: list[Process] = []

    def connect(self, client: Peer, url: str, **options: Any) -> Client:
        """Points the client's one driver at `url`, in place of its previous address."""
        if client not in self._drivers or not self._drivers[client].running:
            self._drivers[client] = self._start(client, "client")
        return Client(self._drivers[client], url, Options(**{"api_key": self._api_key, **options}))

    def connect_directly(self, agent: Peer) -> Client:
        """The client of the agent's own SDK and binding, with no gateway between them."""
        return self.connect(agent, self.agent_url(agent))

    def url_of(self, pair: Pair) -> str:
        """Where the pair's client finds the agent's card."""
        if pair.direct:
            return self.agent_url(pair.agent)
        return f"{self.gateway_of(pair)}/a2a/{pair.agent}/"

    def gateway_of(self, pair: Pair) -> str:
        """The gateway that has every agent, unless the client could not say there which one it means."""
        if pair.client.names_agents:
            return self.gateway_url
        if pair.agent not in self._sole_gateways:
            agents = {str(pair.agent): self.agent_policy(pair.agent)}
            self._sole_gateways[pair.agent] = self.start_gateway(f"only-{pair.agent}", agents)
        return self._sole_gateways[pair.agent]

    @cached_property
    def gateway_url(self) -> str:
        return self.start_gateway("gateway", {str(peer): self.agent_policy(peer) for peer in PEERS})

    def agent_url(self, agent: Peer) -> str:
        """The base of the agent's card, which is on HTTP whatever the binding."""
        if agent not in self._agents:
            options = ["--name", str(agent), "--skill", agent.skill]
            options += ["--public-key", str(self._folder / f"{agent}.jwk")]
            process = self._start(agent, "agent", *options)
            self._agents[agent] = process, process.read()["url"]
        return self._agents[agent][1]

    def agent_address(self, agent: Peer) -> str:
        """Where the agent takes calls, by its own card."""
        if not agent.grpc:
            return self.agent_url(agent)
        card = json.loads(fetch(self.agent_url(agent), f"/{CARD_PATH}")[1])
        return str(card.get("url") or card["supportedInterfaces"][0]["url"])

    def agent_policy(self, agent: Peer, **card: str) -> dict[str, object]:
        url = self.agent_url(agent)
        if agent.grpc:
            endpoint = f"grpc://{self.agent_address(agent)}"
            return {"endpoints": [endpoint], "card": {"url": url + CARD_PATH, **card}}
        return {"endpoints": [url], "card": card}

    def public_key(self, agent: Peer) -> Path:
        """The JWK of the key that the agent signed its card with."""
        self.agent_url(agent)
        return self._folder / f"{agent}.jwk"

    def kill_agent(self, agent: Peer) -> None:
        self._agents[agent][0].kill()

    @property
    def webhook_url(self) -> str:
        """A URL that the gateways allow as a webhook. No test causes a post to it."""
        return self.agent_url(PEERS[0])

    def certificates(self, name: str, *clients: str) -> Path:
        """Makes an authority in the folder `name`, with certificates for a gateway and for `clients`."""
        folder = self._folder / name
        options = [f"--client={client}" for client in clients]
        subprocess.run([str(GATEWAY), "certs", "--dir", str(folder), *options], check=True)
        return folder

    def start_gateway(self, name: str, agents: dict[str, Any], **settings: object) -> str:
        callers = {"interop": self._api_key, "other": self.other_callers_key}
        policy = {
            "version": 1,
            "listeners": [{"address": "127.0.0.1:0"}],
            "admin": {"address": "127.0.0.1:0"},
            "streams": {"keepalive": "100ms"},
            "auth": {"api_keys": [{"key": key, "caller": caller} for caller, key in callers.items()]},
            "agents": agents,
            "push": {"allow": [self.webhook_url]},
            "cards": {"signing_key": str(self.certificates(name) / "gateway.key")},
        }
        path = self._folder / f"{name}.yaml"
        path.write_text(json.dumps(policy | settings, indent=2))
        return self.run_gateway(name, "-c", str(path))

    def run_gateway(self, name: str, *arguments: str) -> str:
        gateway = Gateway(list(arguments), self._folder / f"{name}.log")
        self._started.append(gateway)
        return gateway.ready_url()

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

"""The gateway's policy for a subject. Every stage of the pipeline is on in all of them."""

from dataclasses import dataclass

from .model import Gateway
from .site import AUDIENCE, ISSUER, Site


@dataclass(frozen=True)
class Ports:
    upstream: int
    plain: int
    tls: int
    admin: int
    redis: int


def policy(gateway: Gateway, site: Site, ports: Ports) -> dict[str, object]:
    files = site.credentials
    upstream = f"http://127.0.0.1:{ports.upstream}"
    tls = {
        "cert": f"{files}/gateway.pem",
        "key": f"{files}/gateway.key",
        "client_ca": f"{files}/ca.pem",
        "client_auth": "required",
    }
    stores = {
        "memory": {"kind": "memory"},
        "disk": {"kind": "disk", "path": "state"},
        "redis": {"kind": "redis", "url": f"redis://127.0.0.1:{ports.redis}"},
    }

    auth = {
        "jwt": [{"name": "idp", "issuer": ISSUER, "audience": AUDIENCE, "jwks_file": f"{files}/jwks.json"}]
    }
    callers = ["idp:*"]
    if gateway.hmac:
        auth["hmac"] = [{"key_id": "bench", "secret_file": f"{files}/secret.txt", "caller": "signer"}]
        callers.append("signer")

    telemetry: dict[str, object] = {"access_log": gateway.access_log}
    if gateway.spans:
        telemetry["otlp_endpoint"] = upstream

    agents = _agents(gateway, upstream)
    keep, memory = f"{gateway.keep_seconds}s", f"{gateway.memory_mib}MiB"
    return {
        "version": 1,
        "workers": gateway.workers,
        "listeners": [
            {"address": f"127.0.0.1:{ports.plain}"},
            {"address": f"127.0.0.1:{ports.tls}", "tls": tls},
        ],
        "admin": {"address": f"127.0.0.1:{ports.admin}"},
        "store": stores[gateway.store],
        "dedup": {"window": keep, "memory": memory},
        "tasks": {"keep": keep, "memory": memory},
        "telemetry": telemetry,
        "auth": auth,
        "agents": agents,
        "access": [
            {"name": name, "effect": "allow", "callers": callers, "agents": [name]} for name in agents
        ],
        "rate_limits": [{"name": "per-caller", "per": ["caller"], "rate": "1000000/s", "burst": 1_000_000}],
    }


def _agents(gateway: Gateway, upstream: str) -> dict[str, object]:
    if gateway.envelope_agent:
        return {"agent-0": {"endpoints": [upstream], "protocol": "envelope", "skills": ["skill-00000"]}}
    each = gateway.skills // gateway.agents
    return {
        f"agent-{number}": {"endpoints": [f"{upstream}/skills/{number * each}/{each}"]}
        for number in range(gateway.agents)
    }

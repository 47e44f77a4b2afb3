"""Starts the gateway or a peer, and returns once it is ready."""

import json
import shutil
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path
from string import Template

from .model import Gateway, Peer
from .policy import Ports, policy
from .process import Process, listening
from .site import AUDIENCE, ISSUER, ROOT, Site

PEER_COMMANDS: dict[Peer, tuple[str, list[str]]] = {
    "nginx": ("nginx.conf", ["-e", "stderr", "-c"]),
    "haproxy": ("haproxy.cfg", ["-db", "-f"]),
    "envoy": ("envoy.yaml", ["--concurrency", "1", "--disable-hot-restart", "--log-level", "warn", "-c"]),
}


class PeerTemplate(Template):
    delimiter = "@"


def start_peer(stack: ExitStack, peer: Peer, site: Site, ports: Ports, directory: Path) -> Process:
    file, arguments = PEER_COMMANDS[peer]
    scratch = directory / "scratch"
    scratch.mkdir()
    config = PeerTemplate((ROOT / "bench" / "peers" / file).read_text()).substitute(
        dir=scratch,
        certs=site.credentials,
        jwks=site.credentials / "jwks.json",
        issuer=ISSUER,
        audience=AUDIENCE,
        plain_port=ports.plain,
        tls_port=ports.tls,
        upstream_port=ports.upstream,
    )
    (directory / file).write_text(config)
    command: list[str | Path] = [site.tool(peer), *arguments, directory / file]
    process = stack.enter_context(Process(command, {site.proxy_core}, directory / f"{peer}.log"))
    process.wait_until(lambda: listening(ports.plain) and listening(ports.tls))
    return process


def start_gateway(stack: ExitStack, gateway: Gateway, site: Site, ports: Ports, directory: Path) -> Process:
    if gateway.store == "redis":
        _start_redis(stack, site, ports.redis, directory)
    policy_file = directory / "policy.yaml"
    policy_file.write_text(json.dumps(policy(gateway, site, ports), indent=1))

    # These two grow to gigabytes, so they are not kept with the other files of the run.
    access_log = directory / "access.log"
    stack.callback(access_log.unlink)
    stack.callback(shutil.rmtree, directory / "state", ignore_errors=True)

    cores = {site.proxy_core, site.load_core} if gateway.both_cores else {site.proxy_core}
    prefix = [] if gateway.huge_pages else ["env", "MIMALLOC_ALLOW_THP=0"]
    with access_log.open("wb") as stdout:
        process = Process(
            [*prefix, site.gateway, "run", "-c", policy_file], cores, directory / "gateway.log", stdout
        )
    stack.enter_context(process)
    process.wait_until(lambda: fetch(ports.admin, "/readyz") is not None)
    return process


def _start_redis(stack: ExitStack, site: Site, port: int, directory: Path) -> None:
    command: list[str | Path] = [site.tool("redis-server"), "--bind", "127.0.0.1", "--port", str(port)]
    command += ["--save", "", "--dir", directory, "--logfile", "redis.log"]
    redis = stack.enter_context(Process(command, {site.load_core}, directory / "redis.log"))
    redis.wait_until(lambda: listening(port))


def fetch(port: int, path: str) -> str | None:
    """The body of a 200 answer."""
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        body = response.read().decode()
        return body if response.status == 200 else None
    except ConnectionError:
        return None
    finally:
        connection.close()

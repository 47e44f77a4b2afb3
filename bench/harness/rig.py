"""One subject, running: an upstream of its own, the proxy in front, and a generator on demand."""

import json
import re
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from .model import BenchError, Gateway, Load, Sample, Subject
from .policy import Ports
from .process import Process, free_ports
from .proxies import fetch, start_gateway, start_peer
from .site import Site


@dataclass
class Rig:
    subject: Subject
    site: Site
    dir: Path
    ports: Ports
    proxy: Process
    """The upstream, for a subject without a proxy."""
    ready_seconds: float

    @property
    def gateway(self) -> Gateway | None:
        return self.subject.proxy if isinstance(self.subject.proxy, Gateway) else None

    @contextmanager
    def generator(self, load: Load, **length: float) -> Iterator[Process]:
        """A generator that has connected and warmed up. Its connections stay open until the block ends."""
        options = asdict(load) | length
        mtls = options.pop("mtls")
        options["port"] = self.ports.tls if mtls else self.ports.plain
        options["certs"] = self.site.credentials if mtls else None
        options["credentials"] = self.site.credentials / (
            "tokens.txt" if load.auth == "jwt" else "secret.txt"
        )
        command: list[str | Path] = [self.site.load, "generate"]
        for name, value in options.items():
            flag = "--" + name.replace("_", "-")
            if value is not None and value is not False:
                command.append(flag if value is True else f"{flag}={value}")

        with Process(command, {self.site.load_core}, self.dir / "generator.log") as generator:
            generator.read_json()
            yield generator
            generator.finish()

    def measure(self, generator: Process, each_second: Callable[[], None] | None = None) -> Sample:
        """Lets the generator run, and checks its counts against the upstream's."""
        before = self._counters()
        generator.proceed()
        while each_second and not generator.has_output(within_seconds=1):
            each_second()
        counts = generator.read_json()
        counts |= {name: value - before[name] for name, value in self._counters().items()}

        requests, replayed, executed = counts["requests"], counts["replayed"], counts["executed"]
        expected = requests if self.gateway and self.subject.load.duplicates else 0
        if not requests or replayed != expected or executed != requests - expected:
            raise BenchError(
                f"of {requests} requests {replayed} were replayed and {executed} reached the upstream; "
                f"{expected} replays were expected"
            )
        return counts

    def check_telemetry(self) -> None:
        """Makes sure that the costs which a subject claims to pay were paid, and keeps its metrics."""
        if not self.gateway:
            return
        metrics = fetch(self.ports.admin, "/metrics") or ""
        (self.dir / "metrics.txt").write_text(metrics)
        if "a2a_requests_total{" not in metrics:
            raise BenchError("the gateway's metrics count no request")
        if self.gateway.access_log != bool((self.dir / "access.log").stat().st_size):
            raise BenchError("the access log does not follow the policy")
        if self.gateway.spans and not self._upstream_counts()["span_bytes"]:
            raise BenchError("no span was exported")

    def _counters(self) -> Sample:
        counters = {"cpu_seconds": self.proxy.cpu_seconds(), "executed": self._upstream_counts()["messages"]}
        if self.gateway and self.gateway.store == "redis":
            counters |= _redis_counters(self.ports.redis)
        return counters

    def _upstream_counts(self) -> Sample:
        counts = fetch(self.ports.upstream, "/counts")
        if counts is None:
            raise BenchError(f"the upstream is gone: see {self.dir / 'upstream.log'}")
        return dict(json.loads(counts))


@contextmanager
def running(subject: Subject, site: Site, scenario: str) -> Iterator[Rig]:
    directory = site.dir / scenario / re.sub(r"\W+", "-", subject.name.lower())
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir(parents=True)
    with ExitStack() as stack:
        proxy = stack.enter_context(
            Process([site.load, "upstream"], {site.load_core}, directory / "upstream.log")
        )
        upstream = int(proxy.read_json()["port"])
        ports = Ports(upstream, *free_ports(4))
        if subject.proxy is None:
            ports = Ports(upstream, plain=upstream, tls=0, admin=0, redis=0)
        elif isinstance(subject.proxy, Gateway):
            proxy = start_gateway(stack, subject.proxy, site, ports, directory)
        else:
            proxy = start_peer(stack, subject.proxy, site, ports, directory)
        yield Rig(subject, site, directory, ports, proxy, ready_seconds=time.monotonic() - proxy.started)


def _redis_counters(port: int) -> Sample:
    with socket.create_connection(("127.0.0.1", port), timeout=30) as redis, redis.makefile() as lines:
        redis.sendall(b"INFO\r\nQUIT\r\n")
        info = dict(line.strip().split(":", 1) for line in lines if ":" in line)
    return {
        # Redis writes to a client once for each round trip, however many commands it held.
        "redis_writes": float(info["total_writes_processed"]),
        "redis_cpu_seconds": float(info["used_cpu_sys"]) + float(info["used_cpu_user"]),
        "redis_memory": float(info["used_memory"]),
    }

"""The vocabulary that scenarios are written in."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

Sample = dict[str, float]
"""One round's figures for one subject, by metric."""

Peer = Literal["nginx", "haproxy", "envoy"]


class BenchError(Exception):
    """A measurement could not be made, or would not mean what it claims."""


@dataclass(frozen=True)
class Gateway:
    """What varies in the gateway's policy.

    Messages and tasks are kept for a second, so that after the warm-up they expire as fast as they come.
    """

    keep_seconds: int = 1
    memory_mib: int = 256
    """The budget for messages, and again for tasks."""
    store: Literal["memory", "disk", "redis"] = "memory"
    hmac: bool = False
    envelope_agent: bool = False
    agents: int = 1
    skills: int = 1
    workers: int = 1
    both_cores: bool = False
    access_log: bool = False
    spans: bool = False
    huge_pages: bool = True


@dataclass(frozen=True)
class Load:
    """What the generator sends: see `a2a-load generate --help`."""

    auth: Literal["jwt", "signed-request", "signed-envelope"] = "jwt"
    call: Literal["send", "legacy-send", "stream", "hold"] = "send"
    mtls: bool = False
    connections: int = 64
    body_bytes: int = 1024
    skills: int = 1
    events: int = 100
    think_ms: int = 0
    duplicates: int = 0
    rate: int | None = None
    reconnect: bool = False
    recall: bool = False


@dataclass(frozen=True)
class Subject:
    name: str
    proxy: Gateway | Peer | None
    """None sends straight to the upstream."""
    load: Load = Load()
    fill_seconds: float = 0
    """Load before the first round, for a store that reaches its steady state by filling up."""


@dataclass(frozen=True)
class Comparison:
    """A subject's figure, or its ratio to another's in the same round. With a bound it is a target."""

    metric: str
    subject: str
    over: str | None = None
    at_least: float | None = None
    at_most: float | None = None


class Method(Enum):
    """THROUGHPUT keeps its processes for all rounds. The others start new ones for each."""

    THROUGHPUT = auto()
    BODY_MEMORY = auto()
    IDLE_STREAMS = auto()
    REMEMBERED = auto()
    SOAK = auto()
    IDLE = auto()


@dataclass(frozen=True)
class Scenario:
    name: str
    title: str
    subjects: tuple[Subject, ...]
    comparisons: tuple[Comparison, ...]
    metrics: tuple[str, ...] = ("requests_per_cpu_second", "cpu_us", "requests_per_second", "busy")
    method: Method = Method.THROUGHPUT
    rounds: int = 7
    seconds: float = 1
    by_default: bool = True


@dataclass(frozen=True)
class Lengths:
    """How much of a scenario to run."""

    rounds: int
    seconds: float
    messages: int
    soak_seconds: float


METRICS = {
    "requests_per_cpu_second": "requests per CPU second",
    "cpu_us": "CPU µs per request",
    "requests_per_second": "requests per second",
    "busy": "cores used",
    "events_per_cpu_second": "events per CPU second",
    "events_per_second": "events per second",
    "cpu_ns_per_byte": "CPU ns per body byte",
    "p50_us": "p50 µs",
    "p99_us": "p99 µs",
    "p999_us": "p99.9 µs",
    "added_p99_us": "added p99 µs",
    "redis_round_trips": "Redis round trips per message",
    "redis_cpu_us": "Redis CPU µs per message",
    "redis_bytes": "Redis bytes per message",
    "memory_per_body": "peak memory over bytes in flight",
    "kb_per_stream": "KB per stream",
    "messages": "messages",
    "answer_bytes": "bytes per answer",
    "bytes_per_message": "bytes per message beyond its answer",
    "memory_mb": "resident MB",
    "memory_over_budget": "peak memory over budget",
    "memory_growth": "memory in the last quarter over the third",
    "ready_ms": "ms until ready",
}

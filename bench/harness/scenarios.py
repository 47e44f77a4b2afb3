"""What is measured, and the targets."""

from dataclasses import replace

from .model import Comparison, Gateway, Load, Method, Peer, Scenario, Subject

RATE = "requests_per_cpu_second"
HOUR = 3600
PEERS: tuple[Peer, ...] = ("nginx", "haproxy", "envoy")

GATEWAY = Gateway()
# Signatures need a window of ten minutes, so this store is held steady by its size.
SIGNING = Gateway(hmac=True, keep_seconds=600, memory_mib=64)


def beside_peers(load: Load, gateway: Gateway = GATEWAY) -> tuple[Subject, ...]:
    return (Subject("gateway", gateway, load), *(Subject(peer, peer, load) for peer in PEERS))


def fleet(name: str, agents: int, skills: int) -> Subject:
    return Subject(name, Gateway(agents=agents, skills=skills), Load(skills=skills))


BODIES = {
    "100 KB": Load(body_bytes=100_000, connections=16),
    "1 MB": Load(body_bytes=1_000_000, connections=8),
    "10 MB": Load(body_bytes=10_000_000, connections=2),
}

SCENARIOS = (
    Scenario(
        "send",
        "1 KB send: JWT, skill route, access rule, rate limit, dedup, task record, trace",
        beside_peers(Load()),
        (
            Comparison(RATE, "gateway", "nginx", at_least=0.65),
            Comparison(RATE, "gateway", "envoy", at_least=2),
            Comparison(RATE, "gateway", "haproxy"),
        ),
        rounds=15,
    ),
    Scenario(
        "mtls",
        "The same send over mTLS",
        beside_peers(Load(mtls=True)),
        (Comparison(RATE, "gateway", "envoy", at_least=2), Comparison(RATE, "gateway", "nginx")),
    ),
    Scenario(
        "signed",
        "The same send, signed; all three with a full store that drops its oldest ids",
        (
            Subject("JWT", SIGNING, fill_seconds=8),
            Subject("signed request", SIGNING, Load(auth="signed-request"), fill_seconds=8),
            Subject(
                "signed envelope",
                replace(SIGNING, envelope_agent=True),
                Load(auth="signed-envelope"),
                fill_seconds=8,
            ),
        ),
        (
            Comparison(RATE, "signed request", "JWT", at_least=0.85),
            Comparison(RATE, "signed envelope", "JWT", at_least=0.85),
        ),
    ),
    Scenario(
        "replay",
        "Duplicates of 4,096 messages: the gateway replays them, nginx forwards them",
        (
            Subject("gateway", Gateway(keep_seconds=HOUR), Load(duplicates=64)),
            Subject("nginx", "nginx", Load(duplicates=64)),
        ),
        (Comparison(RATE, "gateway", "nginx", at_least=1.5),),
        rounds=15,
    ),
    Scenario(
        "latency",
        "Latency at 5,000 requests a second, open loop",
        (Subject("no proxy", None, Load(rate=5000)), *beside_peers(Load(rate=5000))),
        # Both add to the same baseline, so the one with the lower p99 adds less.
        (Comparison("p99_us", "gateway", "envoy", at_most=1),),
        metrics=("p50_us", "p99_us", "p999_us", "added_p99_us", "requests_per_second"),
        seconds=2,
    ),
    Scenario(
        "disk",
        "The send with the disk store",
        (Subject("memory", GATEWAY), Subject("disk", Gateway(store="disk"))),
        (Comparison(RATE, "disk", "memory", at_least=0.6),),
        rounds=15,
    ),
    Scenario(
        "redis",
        "The send with the Redis store; Redis runs on the generator's core and its CPU is not counted",
        (
            Subject("memory", GATEWAY),
            Subject("Redis", Gateway(store="redis")),
            # With one caller no two messages can share a round trip.
            Subject("Redis, one caller", Gateway(store="redis"), Load(connections=1)),
        ),
        (
            Comparison(RATE, "Redis", "memory", at_least=0.4),
            Comparison("redis_round_trips", "Redis, one caller", at_most=2),
        ),
        metrics=(RATE, "cpu_us", "requests_per_second", "redis_round_trips"),
    ),
    Scenario(
        "redis-cost",
        "What a message costs Redis, with its answer, task and context, while nothing expires",
        (Subject("Redis", Gateway(store="redis", keep_seconds=HOUR)),),
        (Comparison("redis_cpu_us", "Redis"), Comparison("redis_bytes", "Redis")),
        metrics=("redis_cpu_us", "redis_bytes"),
        rounds=3,
    ),
    Scenario(
        "bodies",
        "CPU for large bodies",
        (
            *(Subject(f"gateway {size}", GATEWAY, load) for size, load in BODIES.items()),
            *(Subject(f"nginx {size}", "nginx", load) for size, load in BODIES.items()),
        ),
        (
            Comparison("cpu_ns_per_byte", "gateway 1 MB", "gateway 100 KB", at_most=1),
            Comparison("cpu_ns_per_byte", "gateway 10 MB", "gateway 100 KB", at_most=1),
        ),
        metrics=("cpu_ns_per_byte", "cpu_us", "requests_per_second"),
    ),
    Scenario(
        "body-memory",
        "Memory for 10 MB of bodies in flight, while the agent thinks for half a second",
        tuple(
            Subject(size, GATEWAY, replace(load, connections=10_000_000 // load.body_bytes, think_ms=500))
            for size, load in BODIES.items()
        ),
        tuple(Comparison("memory_per_body", size, at_most=2.5) for size in BODIES),
        metrics=("memory_per_body",),
        method=Method.BODY_MEMORY,
        rounds=3,
    ),
    Scenario(
        "streams",
        "5,000 open, idle SSE streams",
        beside_peers(Load(call="hold", connections=5000), Gateway(keep_seconds=HOUR)),
        (Comparison("kb_per_stream", "gateway", at_most=48),),
        metrics=("kb_per_stream", "memory_mb"),
        method=Method.IDLE_STREAMS,
        rounds=1,
    ),
    Scenario(
        "events",
        "SSE streams of 100 events",
        beside_peers(Load(call="stream")),
        tuple(Comparison("events_per_cpu_second", "gateway", peer) for peer in PEERS),
        metrics=("events_per_cpu_second", "events_per_second", "busy"),
    ),
    Scenario(
        "remembered",
        "Remembered messages with their task owners",
        (Subject("gateway", Gateway(keep_seconds=HOUR, memory_mib=4096), Load(recall=True)),),
        (Comparison("bytes_per_message", "gateway", at_most=400),),
        metrics=("messages", "answer_bytes", "bytes_per_message", "memory_mb"),
        method=Method.REMEMBERED,
        rounds=1,
    ),
    Scenario(
        "soak",
        "Full load against budgets of 128 MiB for messages and 128 MiB for tasks",
        (Subject("gateway", Gateway(keep_seconds=HOUR, memory_mib=128)),),
        (
            Comparison("memory_over_budget", "gateway", at_most=1.25),
            Comparison("memory_growth", "gateway", at_most=1.02),
        ),
        metrics=("messages", "memory_mb", "memory_over_budget", "memory_growth", RATE),
        method=Method.SOAK,
        rounds=1,
        by_default=False,
    ),
    Scenario(
        "scale",
        "Large policies: a rule for each agent, and requests spread over all skills",
        (
            fleet("10 agents", agents=10, skills=10),
            fleet("1,000 agents", agents=1000, skills=1000),
            fleet("100 skills", agents=10, skills=100),
            fleet("10,000 skills", agents=10, skills=10_000),
        ),
        (
            Comparison(RATE, "1,000 agents", "10 agents", at_least=0.9),
            Comparison(RATE, "10,000 skills", "100 skills", at_least=0.9),
        ),
        rounds=15,
    ),
    Scenario(
        "idle",
        "A gateway that has just started",
        (Subject("gateway", GATEWAY),),
        (Comparison("memory_mb", "gateway", at_most=25), Comparison("ready_ms", "gateway", at_most=200)),
        metrics=("memory_mb", "ready_ms"),
        method=Method.IDLE,
        rounds=3,
    ),
    Scenario(
        "handshakes",
        "A full mTLS handshake for every send",
        beside_peers(Load(mtls=True, reconnect=True, connections=16)),
        tuple(Comparison(RATE, "gateway", peer) for peer in PEERS),
    ),
    Scenario(
        "translated",
        "An A2A 0.3 caller and an A2A 1.0 agent",
        (Subject("untranslated", GATEWAY), Subject("translated", GATEWAY, Load(call="legacy-send"))),
        (Comparison(RATE, "translated", "untranslated"),),
    ),
    Scenario(
        "telemetry",
        "The access log, written to a file, and a span exported for every request",
        (
            Subject("metrics only", GATEWAY),
            Subject("access log", Gateway(access_log=True)),
            Subject("span export", Gateway(spans=True)),
        ),
        (Comparison(RATE, "access log", "metrics only"), Comparison(RATE, "span export", "metrics only")),
        rounds=15,
    ),
    Scenario(
        "huge-pages",
        "The send with the allocator's huge pages turned off",
        (Subject("as shipped", GATEWAY), Subject("no huge pages", Gateway(huge_pages=False))),
        (Comparison(RATE, "no huge pages", "as shipped"),),
        rounds=15,
    ),
    Scenario(
        "workers",
        "One worker against two, free to use both cores, one of which also carries the load",
        (
            Subject("one worker", Gateway(both_cores=True)),
            Subject("two workers", Gateway(both_cores=True, workers=2)),
        ),
        (
            Comparison(RATE, "two workers", "one worker"),
            Comparison("requests_per_second", "two workers", "one worker"),
        ),
    ),
)

"""The ways of measuring, and the rounds that repeat them."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from statistics import mean

from .model import BenchError, Lengths, Load, Method, Sample, Scenario, Subject
from .rig import Rig, running
from .site import Site

WARMUP_SECONDS = 0.2
LONGEST_WINDOW_TO_FILL = 5


def run(scenario: Scenario, site: Site, lengths: Lengths) -> dict[str, list[Sample]]:
    samples: dict[str, list[Sample]] = {subject.name: [] for subject in scenario.subjects}
    if scenario.method is Method.THROUGHPUT:
        with ExitStack() as stack:
            rigs = {}
            for subject in scenario.subjects:
                with _blaming(subject):
                    rigs[subject] = stack.enter_context(running(subject, site, scenario.name))
                    _exercise(rigs[subject], subject.load, subject.fill_seconds)
            for subject in _interleaved(scenario.subjects, lengths.rounds):
                with _blaming(subject):
                    samples[subject.name].append(_throughput(rigs[subject], lengths))
            for subject, rig in rigs.items():
                with _blaming(subject):
                    rig.check_telemetry()
    else:
        for subject in _interleaved(scenario.subjects, lengths.rounds):
            with _blaming(subject), running(subject, site, scenario.name) as rig:
                samples[subject.name].append(FRESH_METHODS[scenario.method](rig, lengths))
    _add_latency_over_baseline(scenario, samples)
    return samples


def _interleaved(subjects: tuple[Subject, ...], rounds: int) -> Iterator[Subject]:
    """Each round starts with the next subject, so that no one always follows the same neighbour."""
    for number in range(rounds):
        first = number % len(subjects)
        yield from subjects[first:] + subjects[:first]


@contextmanager
def _blaming(subject: Subject) -> Iterator[None]:
    try:
        yield
    except (BenchError, OSError) as error:
        raise BenchError(f"{subject.name}: {error}") from error


def _add_latency_over_baseline(scenario: Scenario, samples: dict[str, list[Sample]]) -> None:
    for baseline in (subject for subject in scenario.subjects if subject.proxy is None):
        for rounds in samples.values():
            for sample, direct in zip(rounds, samples[baseline.name], strict=True):
                sample["added_p99_us"] = sample["p99_us"] - direct["p99_us"]


def _exercise(rig: Rig, load: Load, seconds: float) -> None:
    if seconds:
        with rig.generator(load, seconds=seconds) as generator:
            rig.measure(generator)


def _throughput(rig: Rig, lengths: Lengths) -> Sample:
    load, warmup = rig.subject.load, WARMUP_SECONDS
    # The store drained while the others had their turn: fill a whole window again.
    if rig.gateway and rig.gateway.keep_seconds <= LONGEST_WINDOW_TO_FILL:
        warmup += rig.gateway.keep_seconds
    with rig.generator(load, warmup=warmup, seconds=lengths.seconds) as generator:
        return _rates(rig.measure(generator), load)


def _rates(counts: Sample, load: Load) -> Sample:
    requests, cpu, seconds = counts["requests"], counts["cpu_seconds"], counts["seconds"]
    sample = counts | {
        "requests_per_cpu_second": requests / cpu,
        "requests_per_second": requests / seconds,
        "cpu_us": cpu / requests * 1e6,
        "cpu_ns_per_byte": cpu / requests / load.body_bytes * 1e9,
        "busy": cpu / seconds,
    }
    if load.call == "stream":
        sample["events_per_cpu_second"] = requests * load.events / cpu
        sample["events_per_second"] = requests * load.events / seconds
    if "redis_writes" in counts:
        # Rounded, since our own INFO and the gateway's health checks are counted too.
        sample["redis_round_trips"] = round(counts["redis_writes"] / requests, 1)
        sample["redis_cpu_us"] = counts["redis_cpu_seconds"] / requests * 1e6
        sample["redis_bytes"] = counts["redis_memory"] / requests
    return sample


def _touch(rig: Rig) -> None:
    """A few plain sends, which page in the code and leave little freed memory to reuse."""
    with rig.generator(Load(connections=1), requests=20) as generator:
        rig.measure(generator)


def _body_memory(rig: Rig, _: Lengths) -> Sample:
    load = rig.subject.load
    _touch(rig)
    with rig.generator(load, requests=1) as generator:
        before = rig.proxy.memory()
        rig.proxy.reset_peak_memory()
        rig.measure(generator)
        return {"memory_per_body": (rig.proxy.peak_memory() - before) / (load.connections * load.body_bytes)}


def _idle_streams(rig: Rig, lengths: Lengths) -> Sample:
    _touch(rig)
    before = rig.proxy.memory()
    with rig.generator(rig.subject.load, requests=1) as generator:
        streams = rig.measure(generator)["requests"]
        time.sleep(lengths.seconds)
        after = rig.proxy.memory()
    return {"kb_per_stream": (after - before) / streams / 1e3, "memory_mb": after / 1e6}


def _remembered(rig: Rig, lengths: Lengths) -> Sample:
    load = rig.subject.load
    _touch(rig)
    with rig.generator(load, requests=math.ceil(lengths.messages / load.connections)) as generator:
        before = rig.proxy.memory()
        counts = rig.measure(generator)
        after = rig.proxy.memory()
    messages = counts["requests"]
    return {
        "messages": messages,
        "answer_bytes": counts["answer_bytes"] / messages,
        "bytes_per_message": (after - before - counts["answer_bytes"]) / messages,
        "memory_mb": after / 1e6,
    }


def _soak(rig: Rig, lengths: Lengths) -> Sample:
    assert rig.gateway
    memory: list[int] = []
    with rig.generator(rig.subject.load, seconds=lengths.soak_seconds) as generator:
        counts = rig.measure(generator, each_second=lambda: memory.append(rig.proxy.memory()))
    (rig.dir / "memory-each-second.txt").write_text("".join(f"{value}\n" for value in memory))
    rig.check_telemetry()
    quarter = len(memory) // 4
    if not quarter:
        raise BenchError("a soak needs at least 5 seconds")
    return _rates(counts, rig.subject.load) | {
        "messages": counts["requests"],
        "memory_mb": memory[-1] / 1e6,
        "memory_over_budget": rig.proxy.peak_memory() / (2 * rig.gateway.memory_mib * 2**20),
        "memory_growth": mean(memory[-quarter:]) / mean(memory[-2 * quarter : -quarter]),
    }


def _idle(rig: Rig, lengths: Lengths) -> Sample:
    time.sleep(lengths.seconds)
    memory = rig.proxy.memory()
    # A gateway that said it was ready must be able to serve.
    _touch(rig)
    return {"memory_mb": memory / 1e6, "ready_ms": rig.ready_seconds * 1e3}


FRESH_METHODS: dict[Method, Callable[[Rig, Lengths], Sample]] = {
    Method.BODY_MEMORY: _body_memory,
    Method.IDLE_STREAMS: _idle_streams,
    Method.REMEMBERED: _remembered,
    Method.SOAK: _soak,
    Method.IDLE: _idle,
}

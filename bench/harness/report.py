"""Samples become medians, verdicts, Markdown and JSON."""

import json
import os
import platform
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from statistics import median

from .model import METRICS, Comparison, Lengths, Sample, Scenario
from .site import Site


@dataclass(frozen=True)
class Spread:
    median: float
    low: float
    high: float

    @staticmethod
    def of(values: Sequence[float]) -> "Spread":
        return Spread(median(values), min(values), max(values))

    def __str__(self) -> str:
        if self.low == self.high:
            return _number(self.median)
        return f"{_number(self.median)} ({_number(self.low)} to {_number(self.high)})"


@dataclass(frozen=True)
class Verdict:
    what: str
    measured: Spread
    target: str
    met: bool | None
    """None for a figure that has no target."""


@dataclass(frozen=True)
class Result:
    scenario: Scenario
    lengths: Lengths
    samples: dict[str, list[Sample]] = field(default_factory=dict)
    failure: str | None = None

    def figures(self) -> dict[str, dict[str, Spread]]:
        return {
            subject: {
                metric: Spread.of([sample[metric] for sample in rounds])
                for metric in self.scenario.metrics
                if metric in rounds[0]
            }
            for subject, rounds in self.samples.items()
        }

    def verdicts(self) -> list[Verdict]:
        return [] if self.failure else [self._judge(comparison) for comparison in self.scenario.comparisons]

    def _judge(self, comparison: Comparison) -> Verdict:
        metric, who = comparison.metric, comparison.subject
        values = [sample[metric] for sample in self.samples[who]]
        if comparison.over:
            # Ratios are taken within each round, which cancels the machine's slower drifts.
            others = self.samples[comparison.over]
            values = [value / other[metric] for value, other in zip(values, others, strict=True)]
            who = f"{who} / {comparison.over}"
        what, measured = f"{who}: {METRICS[metric]}", Spread.of(values)
        if (least := comparison.at_least) is not None:
            return Verdict(what, measured, f"at least {least:g}", measured.median >= least)
        if (most := comparison.at_most) is not None:
            return Verdict(what, measured, f"at most {most:g}", measured.median <= most)
        return Verdict(what, measured, "", None)


def describe_machine(site: Site) -> dict[str, str]:
    cpuinfo = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(":")[2].strip() for line in cpuinfo if line.startswith("model name")]
    return {
        "date": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "processor": f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores",
        "kernel": platform.release(),
        "load average at the start": f"{os.getloadavg()[0]:.2f}",
        "build": site.binaries.name,
    }


def write(directory: Path, machine: dict[str, str], results: Sequence[Result]) -> None:
    scenarios = {
        result.scenario.name: {
            "title": result.scenario.title,
            "lengths": result.lengths,
            "failure": result.failure,
            "verdicts": result.verdicts(),
            "figures": result.figures(),
            "samples": result.samples,
        }
        for result in results
    }
    report = json.dumps({"machine": machine, "scenarios": scenarios}, indent=1, default=asdict)
    (directory / "report.json").write_text(report + "\n")

    sections = [
        "# Benchmark",
        "\n".join(f"- {name}: {value}" for name, value in machine.items()),
        "Each figure is the median of the rounds, with the lowest and the highest in brackets.",
        summary(results),
        *map(details, results),
    ]
    (directory / "report.md").write_text("\n\n".join(sections) + "\n")


def summary(results: Sequence[Result]) -> str:
    words = {True: "met", False: "**missed**", None: ""}
    rows = []
    for result in results:
        name = result.scenario.name
        if result.failure:
            rows.append([name, "", "", "", "**failed**"])
        for verdict in result.verdicts():
            rows.append([name, verdict.what, str(verdict.measured), verdict.target, words[verdict.met]])
    return _table(["scenario", "figure", "measured", "target", "verdict"], rows)


def details(result: Result) -> str:
    scenario = result.scenario
    heading = f"## {scenario.name}\n\n{scenario.title}. Rounds: {result.lengths.rounds}.\n\n"
    if result.failure:
        return f"{heading}Failed: {result.failure}"
    rows = (
        [subject, *(str(figures.get(metric, "")) for metric in scenario.metrics)]
        for subject, figures in result.figures().items()
    )
    return heading + _table(["", *(METRICS[metric] for metric in scenario.metrics)], rows)


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, *rows]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

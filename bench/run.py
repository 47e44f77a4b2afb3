#!/usr/bin/env python3
"""Measures the gateway beside nginx, HAProxy and Envoy.

Binaries come from $A2A_BIN_DIR (default target/release), peers from `make bench-tools`. The report is written
to .run/bench, beside each subject's configuration, logs and metrics. The exit status is 1 when a scenario
could not be measured; a missed target is only reported.
"""

import argparse
import shutil
import signal
import sys

from harness import chart, measure, report, site
from harness.model import BenchError, Lengths
from harness.scenarios import SCENARIOS

OUTPUT = site.ROOT / ".run" / "bench"


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(
        f"  {each.name:12}{' ' if each.by_default else '*'} {each.title}" for each in SCENARIOS
    )
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"scenarios (* runs only when named):\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="SCENARIO")
    parser.add_argument("--rounds", type=int, help="default: each scenario's own")
    parser.add_argument("--seconds", type=float, help="length of a round; default: each scenario's own")
    parser.add_argument(
        "--messages", type=int, default=1_000_000, help="for `remembered`; default: %(default)s"
    )
    parser.add_argument("--soak-seconds", type=float, default=600, help="for `soak`; default: %(default)s")
    arguments = parser.parse_args()

    known = [scenario.name for scenario in SCENARIOS]
    for name in arguments.names:
        if name not in known:
            parser.error(f"there is no scenario {name}; choose from {', '.join(known)}")
    for option, value in vars(arguments).items():
        if isinstance(value, int | float) and value <= 0:
            parser.error(f"--{option.replace('_', '-')} must be more than 0")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    names = arguments.names or [scenario.name for scenario in SCENARIOS if scenario.by_default]
    # Unwind, so that every child is stopped.
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))

    shutil.rmtree(OUTPUT, ignore_errors=True)
    prepared = site.prepare(OUTPUT)
    machine = report.describe_machine(prepared)
    results = []
    for scenario in (scenario for scenario in SCENARIOS if scenario.name in names):
        lengths = Lengths(
            rounds=arguments.rounds or scenario.rounds,
            seconds=arguments.seconds or scenario.seconds,
            messages=arguments.messages,
            soak_seconds=arguments.soak_seconds,
        )
        try:
            result = report.Result(scenario, lengths, measure.run(scenario, prepared, lengths))
        except BenchError as error:
            result = report.Result(scenario, lengths, failure=str(error))
        results.append(result)
        print(report.details(result), end="\n\n", flush=True)
        report.write(OUTPUT, machine, results)
    if picture := chart.draw(results):
        (OUTPUT / "chart.svg").write_text(picture)

    print(f"{report.summary(results)}\n\nWritten to {OUTPUT / 'report.md'} and report.json.")
    return 1 if any(result.failure for result in results) else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BenchError as error:
        sys.exit(f"error: {error}")

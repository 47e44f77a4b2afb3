"""Child processes: pinned to cores, metered through /proc, and always stopped."""

import json
import os
import select
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Self

from .model import BenchError, Sample

START_SECONDS = 60


class Process:
    def __init__(
        self,
        command: Sequence[str | Path],
        cores: set[int],
        log: Path,
        stdout: int | IO[bytes] = subprocess.PIPE,
    ) -> None:
        self.name = log.stem
        self.log = log
        self.started = time.monotonic()
        # A child inherits its cores, so it is pinned before it counts them or starts a thread.
        own_cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, cores)
        try:
            with log.open("wb") as stderr:
                self._child = subprocess.Popen(
                    command, bufsize=0, stdin=subprocess.PIPE, stdout=stdout, stderr=stderr, process_group=0
                )
        except FileNotFoundError as error:
            raise BenchError(f"{command[0]} is missing: run `make release bench-tools`") from error
        finally:
            os.sched_setaffinity(0, own_cores)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._child.returncode is None:
            # The group holds only this child and its workers, and none has anything worth a slow shutdown.
            with suppress(ProcessLookupError):
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.__exit__(kind, error, trace)

    def wait_until(self, ready: Callable[[], bool]) -> None:
        while not ready():
            if self._child.poll() is not None:
                raise self.failure("exited")
            if time.monotonic() > self.started + START_SECONDS:
                raise self.failure(f"was not ready in {START_SECONDS} s")
            time.sleep(0.002)

    def has_output(self, within_seconds: float) -> bool:
        assert self._child.stdout
        return bool(select.select([self._child.stdout], [], [], within_seconds)[0])

    def read_json(self) -> Sample:
        assert self._child.stdout
        line = self._child.stdout.readline()
        if not line:
            self._child.wait()
            raise self.failure("failed")
        return dict(json.loads(line))

    def proceed(self) -> None:
        assert self._child.stdin
        self._child.stdin.write(b"\n")

    def finish(self) -> None:
        """Closes stdin and insists on a clean exit."""
        self._child.communicate()
        if self._child.returncode != 0:
            raise self.failure("failed")

    def failure(self, what: str) -> BenchError:
        last_words = " ".join(self.log.read_text(errors="replace").split())[-800:]
        return BenchError(f"{self.name} {what}: {last_words}")

    def cpu_seconds(self) -> float:
        """User and system time of all threads, from the clock that clock_getcpuclockid(3) would name."""
        return sum(time.clock_gettime((~pid << 3) | 2) for pid in self._family())

    def memory(self) -> int:
        return self._status_bytes("VmRSS:")

    def peak_memory(self) -> int:
        return self._status_bytes("VmHWM:")

    def reset_peak_memory(self) -> None:
        for pid in self._family():
            Path(f"/proc/{pid}/clear_refs").write_text("5")

    def _status_bytes(self, key: str) -> int:
        statuses = (Path(f"/proc/{pid}/status").read_text() for pid in self._family())
        return sum(int(status.partition(key)[2].split()[0]) * 1024 for status in statuses)

    def _family(self) -> list[int]:
        """The process and its workers."""
        if self._child.poll() is not None:
            raise self.failure("exited")
        family = []
        for entry in filter(str.isdigit, os.listdir("/proc")):
            with suppress(ProcessLookupError):
                if os.getpgid(int(entry)) == self._child.pid:
                    family.append(int(entry))
        return family


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [held.getsockname()[1] for held in sockets]
    for held in sockets:
        held.close()
    return ports


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0

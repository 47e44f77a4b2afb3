"""Callers that keep sending messages, and reading old tasks, while the replicas change."""

import random
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Self

from support import until

from demo_client import Json
from parts.calls import Caller, completed, id_of, quote

PAUSE_SECONDS = 0.01


class Load:
    """Leaving the `with` block raises the first failure of any call."""

    def __init__(self, callers: list[Caller]) -> None:
        self._callers = callers
        self._stopped = Event()
        self._pool = ThreadPoolExecutor(len(callers))
        self.tasks: dict[str, Json] = {}

    def __enter__(self) -> Self:
        self._workers = [self._pool.submit(self._work, caller) for caller in self._callers]
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._pool.shutdown()
        for worker in self._workers:
            worker.result()

    def next_messages(self, count: int) -> set[str]:
        """The ids of messages that are sent from now on."""
        start = len(self.tasks) + len(self._callers)

        def sent() -> bool:
            for worker in self._workers:
                if worker.done():
                    worker.result()
            return len(self.tasks) >= start + count

        until(f"{count} more messages", sent)
        return set(list(self.tasks)[start:])

    def _work(self, caller: Caller) -> None:
        while not self._stopped.wait(PAUSE_SECONDS):
            params = quote()
            answer = caller.send(params)
            assert completed(answer)
            self.tasks[id_of(params)] = answer.task()
            old = random.choice(list(self.tasks.values()))
            assert random.choice(self._callers).get(old).json()["result"]["id"] == old["id"]

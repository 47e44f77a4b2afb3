"""What every Python agent does, whichever SDK serves it. The commands are listed in README.md."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Literal

TICK_SECONDS = 0.1


@dataclass
class Status:
    state: Literal["working", "input-required", "completed"]
    text: str = ""


@dataclass
class Artifact:
    text: str


class Behaviour:
    def __init__(self) -> None:
        self._runs: Counter[str] = Counter()
        self._released: set[str] = set()

    def receive(self, message_id: str, text: str) -> str | None:
        """Counts the message, and returns the reply to a command that needs no task."""
        self._runs[message_id] += 1
        match text.split():
            case ["runs", counted_id]:
                return str(self._runs[counted_id])
            case ["release", released_id]:
                self._released.add(released_id)
                return "released"
        return None

    async def work(self, task_id: str, message_id: str, text: str) -> AsyncIterator[Status | Artifact]:
        yield Status("working")
        if text == "ask":
            yield Status("input-required", "Which size?")
            return
        while text in ("wait", "tick") and self._released.isdisjoint([task_id, message_id]):
            await asyncio.sleep(TICK_SECONDS)
            if text == "tick":
                yield Status("working")
        yield Artifact(text)
        yield Status("completed")

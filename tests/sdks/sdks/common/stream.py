"""Reads events in the background, so that whatever produces them is never held up."""

import asyncio
from collections.abc import AsyncIterable
from typing import Generic, TypeVar

T = TypeVar("T")


class Stream(Generic[T]):
    def __init__(self, events: AsyncIterable[T]) -> None:
        self._queue: asyncio.Queue[T | Exception | None] = asyncio.Queue()
        self._reader = asyncio.create_task(self._read(events))

    async def next(self) -> T | None:
        item = await self._queue.get()
        if isinstance(item, Exception):
            raise item
        return item

    async def hang_up(self) -> None:
        self._reader.cancel()
        await asyncio.wait([self._reader])

    async def _read(self, events: AsyncIterable[T]) -> None:
        try:
            async for event in events:
                self._queue.put_nowait(event)
        except Exception as error:
            self._queue.put_nowait(error)
        self._queue.put_nowait(None)

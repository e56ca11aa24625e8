"""Lets callers that arrive together share one round trip."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Redis serves no one else while it runs a group.
_MOST_ITEMS = 256
# Large batches in one group would leave the server idle while Redis writes them, and then Redis idle in turn.
_MOST_BYTES = 512 * 1024


class Grouper(Generic[Item, Result]):
    """Runs one `flush` at a time. What is submitted meanwhile makes up the next, so no one waits on a timer."""

    def __init__(self, flush: Callable[[list[Item]], Awaitable[Sequence[Result | Exception]]]) -> None:
        self._flush = flush
        self._waiting: deque[tuple[Item, int, asyncio.Future[Result]]] = deque()
        self._task: asyncio.Task[None] | None = None
        self._loop = asyncio.get_running_loop()

    def submit(self, item: Item, size: int = 0) -> asyncio.Future[Result]:
        future = self._loop.create_future()
        self._waiting.append((item, size, future))
        if self._task is None:
            self._task = self._loop.create_task(self._drain())
        return future

    async def _drain(self) -> None:
        try:
            while self._waiting:
                items, futures = self._next_group()
                try:
                    results = await self._flush(items)
                except Exception as error:
                    # Those queued behind would each sit through the same time-out in turn.
                    futures += [future for _, _, future in self._waiting]
                    self._waiting.clear()
                    results = [error] * len(futures)
                for future, result in zip(futures, results, strict=True):
                    if future.done():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            self._task = None

    def _next_group(self) -> tuple[list[Item], list[asyncio.Future[Result]]]:
        items: list[Item] = []
        futures = []
        total = 0
        while self._waiting and len(items) < _MOST_ITEMS and total < _MOST_BYTES:
            item, size, future = self._waiting.popleft()
            items.append(item)
            futures.append(future)
            total += size
        return items, futures

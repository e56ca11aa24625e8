"""A stream's part in a round: the batches that it is to take, or another change, and what comes of that."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import msgspec

from service.engine.batch import Allowance, Batch
from service.engine.commit import Commit, Reply
from service.engine.stream import Stream

# It may run more than once, so it changes nothing but the stream and the commit.
Change = Callable[[Commit], Awaitable[Any]]


class One:
    """Waits for one outcome."""

    __slots__ = ("future",)

    def __init__(self, future: asyncio.Future[Any]) -> None:
        self.future = future

    def deliver(self, name: str, outcome: Any) -> None:
        if not self.future.done():
            self.future.set_result(outcome)


class Many(One):
    """Waits for the outcomes of several streams."""

    __slots__ = ("count", "outcomes")

    def __init__(self, future: asyncio.Future[Any], count: int) -> None:
        super().__init__(future)
        self.count = count
        self.outcomes: dict[str, Any] = {}

    def deliver(self, name: str, outcome: Any) -> None:
        self.outcomes[name] = outcome
        self.pass_over(0)

    def pass_over(self, count: int) -> None:
        """So many are done that have no outcome."""
        self.count -= count
        if len(self.outcomes) == self.count:
            super().deliver("", self.outcomes)


class Turn(msgspec.Struct, gc=False):
    stream: Stream
    batches: Sequence[Batch]
    waiters: Sequence[One]  # one for each batch, or for the change
    size: int = 0  # numbers
    allowance: Allowance | None = None
    change: Change | None = None
    detects: bool = True  # whether it needs the monitor
    alone: bool = False  # Its batch shares a commit with no other.

    # Of the present attempt:
    attempts: int = 0
    trusting: bool = False  # It starts from the cached copy, unread.
    insists: float = 0.0  # the seconds for which to claim the stream, after losing to another writer
    holds_claim: bool = False
    known: dict[bytes, Reply] | None = None  # earlier replies under its batches' keys
    commit: Commit | None = None
    outcomes: Sequence[Any] = ()  # for the first waiters; the others' batches get another turn

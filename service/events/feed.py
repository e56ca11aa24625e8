"""The journal as server-sent events.

A client is a position in the journal and nothing more: it is sent one page at a time, so a slow one has no queue.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from time import monotonic

from service.common.outages import UNAVAILABLE
from service.events import journal
from service.events.background import wait_for
from service.events.models import Event
from service.storage.connection import Client

_PAGE = 64
_KEEPALIVE_SECONDS = 15
_GAP = b'event: feed.gap\ndata: {"type":"feed.gap","summary":"Some events are no longer kept."}\n\n'


@dataclass(frozen=True)
class _Page:
    lost: bool  # The position that it was read from is unknown, and no limit explains that.
    whole_from: tuple[journal.Position, ...]
    frames: list[tuple[Event, bytes]]
    end: str
    more: bool


class Feed:
    def __init__(self, redis: Client, base_url: str, stopping: asyncio.Event) -> None:
        self.clients = 0
        self._redis = redis
        self._base_url = base_url
        self._stopping = stopping
        self._changed = asyncio.Event()
        self._reads: dict[str, asyncio.Task[_Page | None]] = {}

    def wake(self, _: bytes | None = None) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
        self._reads = {}

    async def end_when_stopping(self) -> None:
        await self._stopping.wait()
        self.wake()

    async def follow(self, position: str, wanted: Callable[[Event], bool], names: bool) -> AsyncIterator[bytes]:
        """Everything after the position. An `id` without data tells the client where to resume, and is no event.

        `names` says whether the client wants streams' creations and deletions, and so must hear of a gap in those.
        """
        warned_until = [(0, 0), (0, 0)]
        yield f"retry: 1000\nid: {position}\n\n".encode()
        told, keepalive = position, monotonic() + _KEEPALIVE_SECONDS
        while not self._stopping.is_set():
            changed = self._changed
            page = await self._shared_read(position)
            if page is None:  # Redis is away; the connection stays, and nothing is skipped.
                await wait_for(changed, 1)
            else:
                gap = page.lost
                # One gap can span many pages of the other half's events, and is announced once.
                for half, whole_from in enumerate(page.whole_from[: 1 + names]):
                    if warned_until[half] <= journal.order(position) < whole_from:
                        gap, warned_until[half] = position != journal.START, whole_from
                position = page.end
                if chunk := _GAP * gap + b"".join(frame for event, frame in page.frames if wanted(event)):
                    yield chunk
                if not page.more:
                    await wait_for(changed, keepalive - monotonic())
            if monotonic() >= keepalive:
                # The position moves on past events that were filtered out, or resuming would find a false gap.
                yield b": alive\n\n" if told == position else f"id: {position}\n\n".encode()
                told, keepalive = position, monotonic() + _KEEPALIVE_SECONDS

    async def _shared_read(self, position: str) -> _Page | None:
        """Clients that keep up all ask for the same page at the same moment."""
        reads = self._reads
        if position not in reads:
            reads[position] = asyncio.create_task(self._read(position))
            reads[position].add_done_callback(lambda _: reads.pop(position))
        return await asyncio.shield(reads[position])

    async def _read(self, position: str) -> _Page | None:
        try:
            excerpt = await journal.read_from(self._redis, position, _PAGE)
            if not excerpt.entries and position != journal.START:  # Redis lost what the client saw, as after a restore.
                return _Page(True, (), [], await journal.newest_position(self._redis), True)
        except UNAVAILABLE:
            return None
        entries, dropped = excerpt.entries, journal.order(position) < max(excerpt.whole_from)
        lost = position != journal.START and entries[0][0] != position and not dropped
        frames = [(event, self._frame(entry, event)) for entry, event in entries if entry != position]
        end = entries[-1][0] if entries else position
        return _Page(lost, excerpt.whole_from, frames, end, len(entries) == _PAGE)

    def _frame(self, position: str, event: Event) -> bytes:
        # ASCII only, since some clients also end a line at Unicode's separators.
        data = event.message(self._base_url).model_dump_json(ensure_ascii=True)
        return f"id: {position}\nevent: {event.type}\ndata: {data}\n\n".encode()

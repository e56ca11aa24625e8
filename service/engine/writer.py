"""Runs one change to a stream to its end: read if need be, apply, commit, and again if another writer came first."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar

from detectors.errors import InputError
from service.common import times
from service.common.instruments import count_batch
from service.common.outages import UNAVAILABLE
from service.common.problems import Problem
from service.engine import journal, listing, timers
from service.engine.commit import Commit, Reply
from service.engine.context import Context
from service.engine.store import Diverged, Found, Store
from service.engine.stream import Stream
from service.storage.streams.head import Damaged

log = logging.getLogger(__name__)

Result = TypeVar("Result")
# It may run more than once, so it changes nothing but the stream and the commit.
Change = Callable[[Commit, dict[bytes, Reply]], Awaitable[Result]]

_BUSY = "Other writers keep this stream busy. Try again."
_MOST_ATTEMPTS = 10
_PATIENCE = 30.0
_TURN_SECONDS = 2.0
_TURN_POLL = 0.001


class Writer:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.store = Store(context)

    async def write(self, stream: Stream, change: Change[Result], detects: bool, reply_keys: list[bytes]) -> Result:
        """`detects` says that the change needs the detector. Only such changes start from the cached copy unread."""
        trusting = detects and stream.ready and not stream.shared
        insist, turn_seconds = False, _TURN_SECONDS
        for _ in range(_MOST_ATTEMPTS):
            found, outcome, started = None, None, time.monotonic()
            known: dict[bytes, Reply] = {}
            try:
                if not trusting:
                    found = await self._fetch(stream, detects, reply_keys, insist, turn_seconds)
                    started = time.monotonic()
                    await self.store.restore(stream, found, detects)
                    pairs = zip(reply_keys, found.replies, strict=True) if found else ()
                    known = {key: reply for key, reply in pairs if reply}
                commit = Commit(stream, times.now())
                listed = _listed(stream) if stream.exists else None
                if stream.detection and not stream.snapshot_id:
                    journal.save_rebuilt(commit, stream.detection)
                result = await change(commit, known)
                if commit.changed:
                    outcome = await self._commit(commit, listed)
                    if outcome == b"done":
                        _count(commit)
                        return result
                elif not trusting:
                    _count(commit)
                    return result
            except Diverged:
                stream.forget()
            except BaseException as error:
                stream.forget()
                if isinstance(error, Damaged):
                    await self._report(stream, error, found)
                # A refusal that rests on a copy is checked against Redis before it is given.
                if not (trusting and isinstance(error, Problem | InputError)) or isinstance(error, Damaged):
                    raise
            finally:
                if found and found.queued and outcome != b"done":
                    with suppress(*UNAVAILABLE):
                        await self.store.leave(stream)
            if outcome == b"conflict":
                insist, turn_seconds = True, _TURN_SECONDS + 3 * (time.monotonic() - started)
            trusting = False
        raise Problem(503, _BUSY)

    async def _fetch(
        self, stream: Stream, detects: bool, reply_keys: list[bytes], insist: bool, turn_seconds: float
    ) -> Found | None:
        started = time.monotonic()
        while (found := await self.store.fetch(stream, detects, reply_keys, insist, turn_seconds)) is True:
            waited = time.monotonic() - started
            if waited > _PATIENCE:
                raise Problem(503, _BUSY)
            await asyncio.sleep(min(_TURN_POLL + waited / 8, 0.1))
        return found or None

    async def _commit(self, commit: Commit, listed: tuple[Any, ...] | None) -> bytes:
        stream = commit.stream
        if not commit.deletes:
            timers.schedule(self._context, commit)
            if commit.relist or _listed(stream) != listed:
                listing.write_entry(commit)
            if stream.damage_noted:
                commit.add("HDEL", stream.keys.state, "damage")
                stream.damage_noted = False
        return await self.store.commit(commit)

    async def _report(self, stream: Stream, damage: Damaged, found: Found | None) -> None:
        if found is None or found.damage != damage.detail.encode():
            log.error(damage.detail, extra={"stream": stream.name})
            with suppress(*UNAVAILABLE):
                await self.store.note_damage(stream, damage)


def _count(commit: Commit) -> None:
    if commit.counts:
        count_batch(*commit.counts)


def _listed(stream: Stream) -> tuple[Any, ...]:
    """The part of a stream's entry in the catalog that comes from its head."""
    head = stream.head
    return head.state, head.open_alarm, head.muted_until, head.planned_mute

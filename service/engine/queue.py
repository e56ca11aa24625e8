"""The way in for everything that changes a stream. It refuses what would wait too long."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from service.common import times
from service.common.names import check_name
from service.common.problems import Problem
from service.engine.batch import NO_SCRAPE, UNTIMED, Allowance, Batch, Scrape
from service.engine.cache import Cache
from service.engine.context import Context
from service.engine.intake import Outcome
from service.engine.lane import Column
from service.engine.scheduler import Scheduler
from service.engine.seats import Rows, Seats
from service.engine.store import Store
from service.engine.stream import Stream
from service.engine.turn import Change, Many, One, Turn
from service.storage.keys import partition_of

_MOST_SECONDS_QUEUED = 60
_STREAMS_AT_ONCE = 2500
_OVERLOAD = "The server has more waiting than it can take. Try again shortly."


class Streams:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.store = Store(context)
        self._settings = context.settings
        self._loop = asyncio.get_running_loop()
        self._seats = Seats(context.settings.history_length)
        self._cache = Cache(context.settings, self._seats)
        self._scheduler = Scheduler(context, self.store, self._seats, self._cache)
        self.close = self._scheduler.close

    @property
    def cached_bytes(self) -> int:
        return self._cache.bytes

    def ingest(self, name: str, batch: Batch) -> asyncio.Future[Outcome]:
        """Queues a batch for a checked name. The future holds a result once the batch is committed.

        After a 503, all that was queued behind it for that stream gets the same, at the same moment.
        """
        stream, size = self._cache.streams.get(name), self._size_of(batch)
        if self._is_full(size) or self._scheduler.seconds_queued(stream) > _MOST_SECONDS_QUEUED:
            raise Problem(503, _OVERLOAD)
        self._scheduler.let_in(1, size)
        waiter = One(self._loop.create_future())
        self._scheduler.enqueue(Turn(stream or self._cache.add(name), (batch,), (waiter,), size))
        return waiter.future

    async def ingest_many(self, batches: Mapping[str, Batch], scrape: Scrape = NO_SCRAPE) -> dict[str, Outcome]:
        """Each stream's batch is applied whole or not at all, whatever becomes of the others.

        The scrape is for further streams. Those of them that have no outcome have stored their sample.
        """
        outcomes: dict[str, Outcome] = dict.fromkeys(batches)  # type: ignore[assignment]
        outages: dict[str | None, Problem] = {}  # by node: the rest of its streams would each wait as long again
        allowance = Allowance()
        for wave, samples in _waves(batches, scrape):
            if outages:
                wave, samples = wave | samples.batches(), NO_SCRAPE
            for name in list(wave) if outages else ():
                if problem := outages.get(self.store.node(partition_of(name))):
                    outcomes[name] = problem
                    del wave[name]
            began = times.now()
            outcomes |= await self._ingest_wave(wave, samples, allowance)
            for partition, outage in enumerate(self.context.outages):
                if outage and self.context.listening_since[partition] > began:
                    outages[self.store.node(partition)] = outage
        return outcomes

    async def change(self, name: str, change: Change, detects: bool = False) -> Any:
        """Runs a change in its turn, and returns what it returned."""
        stream, waiter = self._cache.streams.get(name) or self._cache.add(name), One(self._loop.create_future())
        self._scheduler.enqueue(Turn(stream, (), (waiter,), change=change, detects=detects))
        if isinstance(outcome := await waiter.future, Problem):
            raise outcome
        return outcome

    def crowded(self, name: str) -> bool:
        """Half-way to overload. Senders that can wait should, and leave the room to those that cannot."""
        scheduler = self._scheduler
        return (
            2 * scheduler.batches >= self._settings.max_queued_batches
            or 2 * scheduler.values >= self._settings.max_queued_values
            or 2 * scheduler.seconds_queued(self._cache.streams.get(name)) >= _MOST_SECONDS_QUEUED
        )

    async def _ingest_wave(self, wave: dict[str, Batch], scrape: Scrape, allowance: Allowance) -> dict[str, Outcome]:
        scheduler, count = self._scheduler, len(wave) + len(scrape.names)
        size = len(scrape.names) + sum(batch.size for batch in wave.values()) if scheduler.batches else 0
        if not count or self._is_full(size):
            return dict.fromkeys([*wave, *scrape.names], Problem(503, _OVERLOAD))
        waiter = Many(self._loop.create_future(), count)
        waiters, known, turns = (waiter,), self._cache.streams.get, []
        for name, batch in (wave | self._start_columns(scrape, waiter, allowance)).items():
            try:
                size = 1 if len(batch.values) == 1 and type(batch.values[0]) is float else self._size_of(batch)
                stream = known(name) or self._cache.add(check_name(name))
                if stream.waiting and scheduler.seconds_queued(stream) > _MOST_SECONDS_QUEUED:
                    raise Problem(503, _OVERLOAD)
            except Problem as problem:
                waiter.deliver(name, problem)
                continue
            scheduler.let_in(1, size)
            turn = Turn(stream, (batch,), waiters, size, allowance)
            if stream.waiting is None:
                stream.waiting = ()
                turns.append(turn)
            else:
                scheduler.enqueue(turn)
        scheduler.start(turns)
        outcomes: dict[str, Outcome] = await waiter.future
        return outcomes

    def _start_columns(self, scrape: Scrape, waiter: Many, allowance: Allowance) -> dict[str, Batch]:
        """For the idle streams that have a seat. Returns the batches of the others."""
        offer, streams, seats, rows, others = self._seats.offer, [], [], [], {}
        for row, stream in enumerate(map(self._cache.streams.get, scrape.names)):
            if stream and stream.waiting is None and not stream.shared and (seat := stream.seat or offer(stream)):
                stream.waiting = ()
                streams.append(stream)
                seats.append(seat)
                rows.append(row)
            else:
                others[scrape.names[row]] = scrape.batch(row)
        self._scheduler.let_in(len(rows), len(rows))
        for group in self._scheduler.by_node(streams):
            own = (_at(column, group) for column in (streams, seats, rows))
            self._start_column(scrape, waiter, allowance, *own)
        return others

    def _start_column(
        self, scrape: Scrape, waiter: Many, allowance: Allowance, streams: list[Stream], seats: list[int], rows: list[int]
    ) -> None:
        def turn(position: int) -> Turn:
            return Turn(streams[position], (scrape.batch(rows[position]),), (waiter,), 1, allowance, trusting=True)

        def confirm(positions: np.ndarray, _: np.ndarray) -> None:
            self._scheduler.release(_at(streams, positions.tolist()))
            waiter.pass_over(len(positions))

        chosen = np.array(rows)
        stamps = scrape.times[chosen]
        columns = Rows(np.array(seats), scrape.values[chosen], stamps, stamps != UNTIMED)
        self._scheduler.start_column(Column(columns, turn, confirm))

    def _size_of(self, batch: Batch) -> int:
        if len(batch.values) > (most := self._settings.max_batch_length):
            raise Problem(413, f"A batch has at most {most:,} values (DRIFTWIRE_MAX_BATCH_LENGTH).", "values")
        return batch.size

    def _is_full(self, size: int) -> bool:
        scheduler, settings = self._scheduler, self._settings
        return scheduler.batches >= settings.max_queued_batches or (
            scheduler.batches > 0 and scheduler.values + size > settings.max_queued_values
        )


def _waves(batches: Mapping[str, Batch], scrape: Scrape) -> Iterator[tuple[dict[str, Batch], Scrape]]:
    rest, done = iter(batches.items()), 0
    while (wave := dict(islice(rest, _STREAMS_AT_ONCE))) or done < len(scrape.names):
        part = slice(done, done := done + _STREAMS_AT_ONCE - len(wave))
        yield wave, Scrape(*(column[part] for column in scrape))  # type: ignore[arg-type]


def _at(column: list[Any], positions: Sequence[int]) -> list[Any]:
    """The positions are in order, and distinct."""
    return column if len(positions) == len(column) else [column[position] for position in positions]

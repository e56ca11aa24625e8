"""The way in for everything that changes a stream.

A stream takes one turn at a time, in order. Turns that are due at the same moment make up a round, and batches that
have piled up behind a stream's turn go into its next one together.
"""

import asyncio
import logging
from collections import defaultdict, deque
from collections.abc import Mapping
from itertools import islice
from typing import Any

from detectors.errors import InputError
from service.common import times
from service.common.names import check_name
from service.common.outages import UNAVAILABLE
from service.common.problems import Problem, as_problem
from service.engine.batch import Allowance, Batch
from service.engine.cache import Cache
from service.engine.context import Context
from service.engine.intake import IngestResult, Outcome
from service.engine.round import Round
from service.engine.store import Store, Unsure
from service.engine.stream import Stream
from service.engine.turn import Change, Many, One, Turn
from service.storage.connection import is_cluster
from service.storage.keys import PARTITIONS, partition_of

log = logging.getLogger(__name__)

_MOST_BATCHES_IN_A_TURN = 1000
_MOST_VALUES_IN_A_TURN = 50_000
_MOST_SECONDS_IN_A_TURN = 0.5
_MOST_SECONDS_QUEUED = 60
_STREAMS_AT_ONCE = 2500
_OVERLOAD = "The server has more waiting than it can take. Try again shortly."


class Streams:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.store = Store(context)
        self._settings = context.settings
        self._loop = asyncio.get_running_loop()
        self._cache = Cache(context.settings)
        self._clustered = is_cluster(context.redis)
        self._due: list[Stream] = []
        self._rounds: set[asyncio.Task[None]] = set()
        self._queued_batches = 0
        self._queued_values = 0
        self._backlog: dict[Stream, int] = defaultdict(int)  # numbers that wait behind a stream's present turn

    @property
    def cached_bytes(self) -> int:
        return self._cache.bytes

    def ingest(self, name: str, batch: Batch) -> asyncio.Future[Outcome]:
        """Queues a batch for a checked name. The future holds a result once the batch is committed.

        After a 503, all that was queued behind it for that stream gets the same, at the same moment.
        """
        stream, size = self._cache.streams.get(name), self._size_of(batch)
        if self._is_full(size) or self._seconds_queued(stream) > _MOST_SECONDS_QUEUED:
            raise Problem(503, _OVERLOAD)
        self._queued_batches += 1
        self._queued_values += size
        waiter = One(self._loop.create_future())
        self._enqueue(Turn(stream or self._cache.add(name), (batch,), (waiter,), size))
        return waiter.future

    async def ingest_many(self, batches: Mapping[str, Batch]) -> dict[str, Outcome]:
        """Each stream's batch is applied whole or not at all, whatever becomes of the others."""
        outcomes: dict[str, Outcome] = {}
        outages: dict[str | None, Problem] = {}  # by node: the rest of its streams would each wait as long again
        allowance, rest = Allowance(), iter(batches.items())
        while wave := dict(islice(rest, _STREAMS_AT_ONCE)):
            for name in list(wave) if outages else ():
                if problem := outages.get(self.store.node(partition_of(name))):
                    outcomes[name] = problem
                    del wave[name]
            began = times.now()
            outcomes |= await self._ingest_wave(wave, allowance)
            for partition, outage in enumerate(self.context.outages):
                if outage and self.context.listening_since[partition] > began:
                    outages[self.store.node(partition)] = outage
        return {name: outcomes[name] for name in batches}

    async def change(self, name: str, change: Change, detects: bool = False) -> Any:
        """Runs a change in its turn, and returns what it returned."""
        stream, waiter = self._cache.streams.get(name) or self._cache.add(name), One(self._loop.create_future())
        self._enqueue(Turn(stream, (), (waiter,), change=change, detects=detects))
        if isinstance(outcome := await waiter.future, Problem):
            raise outcome
        return outcome

    async def close(self) -> None:
        """Lets commits finish whose clients have gone."""
        deadline = self._loop.time() + 2
        while (self._rounds or self._due) and self._loop.time() < deadline:
            await asyncio.sleep(0)
            if self._rounds:
                await asyncio.wait(self._rounds, timeout=deadline - self._loop.time())
        for task in self._rounds:
            task.cancel()

    def crowded(self, name: str) -> bool:
        """Half-way to overload. Senders that can wait should, and leave the room to those that cannot."""
        return (
            2 * self._queued_batches >= self._settings.max_queued_batches
            or 2 * self._queued_values >= self._settings.max_queued_values
            or 2 * self._seconds_queued(self._cache.streams.get(name)) >= _MOST_SECONDS_QUEUED
        )

    async def _ingest_wave(self, wave: dict[str, Batch], allowance: Allowance) -> dict[str, Outcome]:
        waiter = Many(self._loop.create_future(), len(wave))
        waiters, known, turns = (waiter,), self._cache.streams.get, []
        if not wave or self._is_full(sum(batch.size for batch in wave.values()) if self._queued_batches else 0):
            return dict.fromkeys(wave, Problem(503, _OVERLOAD))
        for name, batch in wave.items():
            try:
                size = 1 if len(batch.values) == 1 and type(batch.values[0]) is float else self._size_of(batch)
                stream = known(name) or self._cache.add(check_name(name))
                if stream.waiting and self._seconds_queued(stream) > _MOST_SECONDS_QUEUED:
                    raise Problem(503, _OVERLOAD)
            except Problem as problem:
                waiter.deliver(name, problem)
                continue
            self._queued_batches += 1
            self._queued_values += size
            turn = Turn(stream, (batch,), waiters, size, allowance)
            if stream.waiting is None:
                stream.waiting = ()
                turns.append(turn)
            else:
                self._enqueue(turn)
        self._start(turns)
        outcomes: dict[str, Outcome] = await waiter.future
        return outcomes

    def _size_of(self, batch: Batch) -> int:
        if len(batch.values) > (most := self._settings.max_batch_length):
            raise Problem(413, f"A batch has at most {most:,} values (DRIFTWIRE_MAX_BATCH_LENGTH).", "values")
        return batch.size

    def _is_full(self, size: int) -> bool:
        batches, settings = self._queued_batches, self._settings
        return batches >= settings.max_queued_batches or (
            batches > 0 and self._queued_values + size > settings.max_queued_values
        )

    def _seconds_queued(self, stream: Stream | None) -> float:
        if stream is None or not stream.waiting or not stream.version:
            return 0
        return self._backlog[stream] / stream.head.dimensions * stream.head.reading.tick_cost

    def _enqueue(self, turn: Turn, first: bool = False) -> None:
        stream = turn.stream
        if stream.waiting is None:
            self._make_due(stream)
        if not isinstance(stream.waiting, deque):
            stream.waiting = deque()
        stream.waiting.appendleft(turn) if first else stream.waiting.append(turn)
        self._backlog[stream] += turn.size

    def _make_due(self, stream: Stream) -> None:
        if not self._due:
            self._loop.call_soon(self._start_due)
        self._due.append(stream)

    def _start_due(self) -> None:
        turns, self._due = [self._next_turn(stream) for stream in self._due], []
        for turn in turns:
            if turn.change:
                self._start([turn])
        self._start([turn for turn in turns if not turn.change])

    def _next_turn(self, stream: Stream) -> Turn:
        waiting = stream.waiting
        assert isinstance(waiting, deque)
        turn: Turn = waiting.popleft()
        if waiting and turn.batches and not turn.alone and stream.exists:
            room = min(_MOST_VALUES_IN_A_TURN, _MOST_SECONDS_IN_A_TURN / stream.head.reading.tick_cost)
            turn.batches, turn.waiters = batches, waiters = list(turn.batches), list(turn.waiters)
            while waiting and waiting[0].batches and len(batches) < _MOST_BATCHES_IN_A_TURN:
                if turn.size + waiting[0].size > room:
                    break
                other = waiting.popleft()
                batches += other.batches
                waiters += other.waiters
                turn.size += other.size
        self._backlog[stream] -= turn.size
        if not waiting:
            del self._backlog[stream]
        return turn

    def _start(self, turns: list[Turn]) -> None:
        """On a Cluster each node gets its own round, so that one in trouble holds up no other."""
        by_node: dict[str | None, list[Turn]] = defaultdict(list)
        if self._clustered and len(turns) > 1:
            nodes = [self.store.node(partition) for partition in range(PARTITIONS)]
            for turn in turns:
                by_node[nodes[turn.stream.partition]].append(turn)
        for group in by_node.values() or ([turns] if turns else []):
            task = self._loop.create_task(Round(self.context, self.store, self._start, self._settle).run(group))
            self._rounds.add(task)
            task.add_done_callback(self._rounds.discard)

    def _settle(self, turns: list[Turn], error: Exception | None) -> None:
        for turn in turns:
            stream, outcomes = turn.stream, turn.outcomes if error is None else self._refusals(turn, error)
            if len(outcomes) == 1 == len(turn.batches) and type(outcomes[0]) is IngestResult:
                turn.waiters[0].deliver(stream.name, outcomes[0])
                self._queued_batches -= 1
                self._queued_values -= turn.size
            else:
                self._deliver(turn, list(outcomes))
            if stream.waiting:
                self._make_due(stream)
            else:
                stream.waiting = None
                if turn.commit or error or not (turn.trusting and stream.cached_bytes):
                    self._cache.release(stream)

    def _refusals(self, turn: Turn, error: Exception) -> list[Problem]:
        problem = as_problem(error)
        if isinstance(error, (Unsure, *UNAVAILABLE)):
            self.context.note_outage(turn.stream.partition, error.__cause__ if isinstance(error, Unsure) else error)
        elif problem.status == 500:
            log.error("A change to a stream failed", exc_info=error, extra={"stream": turn.stream.name})
        elif isinstance(error, InputError | Problem) and len(turn.batches) > 1 and problem.status != 503:
            return []  # Only the batch that is at fault may fail.
        return [problem] * len(turn.waiters)

    def _deliver(self, turn: Turn, outcomes: list[Any]) -> None:
        stream = turn.stream
        for batch, waiter in reversed(list(zip(turn.batches, turn.waiters, strict=False))[len(outcomes) :]):
            self._enqueue(Turn(stream, (batch,), (waiter,), batch.size, turn.allowance, alone=not outcomes), first=True)
        settled = [(turn, outcomes)]
        refusal = next((found for found in outcomes if isinstance(found, Problem) and found.status == 503), None)
        if refusal and stream.waiting:
            # They must not overtake a batch that may be sent anew.
            settled += [(behind, [refusal]) for behind in stream.waiting]
            stream.waiting = ()
            del self._backlog[stream]
        for done, results in settled:
            for waiter, outcome in zip(done.waiters, results, strict=False):
                waiter.deliver(stream.name, outcome)
            batches = done.batches[: len(results)]
            self._queued_batches -= len(batches)
            self._queued_values -= sum(batch.size for batch in batches)

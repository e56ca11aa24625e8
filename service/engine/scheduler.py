"""Keeps each stream's turns in order, and starts the rounds.

A stream takes one turn at a time. Turns that are due at the same moment make up a round, and batches that have piled up
behind a stream's turn go into its next one together.
"""

import asyncio
import logging
from collections import defaultdict, deque
from typing import Any

import numpy as np

from detectors.errors import InputError
from service.common.outages import UNAVAILABLE
from service.common.problems import Problem, as_problem
from service.engine.cache import Cache
from service.engine.context import Context
from service.engine.intake import IngestResult
from service.engine.lane import Column
from service.engine.round import Round
from service.engine.seats import Seats
from service.engine.store import Store, Unsure
from service.engine.stream import Stream
from service.engine.turn import Turn
from service.storage.connection import is_cluster
from service.storage.keys import PARTITIONS

log = logging.getLogger(__name__)

_MOST_BATCHES_IN_A_TURN = 1000
_MOST_VALUES_IN_A_TURN = 50_000
_MOST_SECONDS_IN_A_TURN = 0.5


class Scheduler:
    def __init__(self, context: Context, store: Store, seats: Seats, cache: Cache) -> None:
        self._context, self._store, self._seats, self._cache = context, store, seats, cache
        self._loop = asyncio.get_running_loop()
        self._clustered = is_cluster(context.redis)
        self._due: list[Stream] = []
        self._rounds: set[asyncio.Task[None]] = set()
        self._backlog: dict[Stream, int] = defaultdict(int)  # numbers that wait behind a stream's present turn
        self.batches = self.values = 0  # that have been let in, and have no outcome yet

    def let_in(self, batches: int, values: int) -> None:
        self.batches += batches
        self.values += values

    def seconds_queued(self, stream: Stream | None) -> float:
        if stream is None or not stream.waiting or not stream.version:
            return 0
        return self._backlog[stream] / stream.head.dimensions * stream.head.reading.tick_cost

    def enqueue(self, turn: Turn, first: bool = False) -> None:
        stream = turn.stream
        if stream.waiting is None:
            self._make_due(stream)
        if not isinstance(stream.waiting, deque):
            stream.waiting = deque()
        stream.waiting.appendleft(turn) if first else stream.waiting.append(turn)
        self._backlog[stream] += turn.size

    def start(self, turns: list[Turn]) -> None:
        """Of streams that wait for nothing else."""
        if self._clustered and len(turns) > 1:
            for group in self.by_node(np.arange(len(turns)), [turn.stream for turn in turns]):
                self._run([turns[position] for position in group], None)
        elif turns:
            self._run(turns, None)

    def start_column(self, column: Column) -> None:
        self._run([], column)

    def by_node(self, positions: np.ndarray, streams: list[Any]) -> list[np.ndarray]:
        """Of these among the streams. On a Cluster each node gets a round, so one in trouble holds up no other."""
        if not self._clustered:
            return [positions]
        nodes, groups = [self._store.node(partition) for partition in range(PARTITIONS)], defaultdict(list)
        for position in positions.tolist():
            groups[nodes[streams[position].partition]].append(position)
        return list(map(np.array, groups.values()))

    def release(self, streams: list[Stream]) -> None:
        """Of those that have each had a row of a column committed."""
        for stream in streams:
            if stream.waiting:
                self._make_due(stream)
            else:
                stream.waiting = None

    async def close(self) -> None:
        """Lets commits finish whose clients have gone."""
        deadline = self._loop.time() + 2
        while (self._rounds or self._due) and self._loop.time() < deadline:
            await asyncio.sleep(0)
            if self._rounds:
                await asyncio.wait(self._rounds, timeout=deadline - self._loop.time())
        for task in self._rounds:
            task.cancel()

    def _run(self, turns: list[Turn], column: Column | None) -> None:
        work = Round(self._context, self._store, self._seats, self.start, self._settle)
        task = self._loop.create_task(work.run(turns, column))
        self._rounds.add(task)
        task.add_done_callback(self._rounds.discard)

    def _make_due(self, stream: Stream) -> None:
        if not self._due:
            self._loop.call_soon(self._start_due)
        self._due.append(stream)

    def _start_due(self) -> None:
        turns, self._due = [self._next_turn(stream) for stream in self._due], []
        for turn in turns:
            if turn.change:
                self.start([turn])
        self.start([turn for turn in turns if not turn.change])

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

    def _settle(self, turns: list[Turn], error: Exception | None = None) -> None:
        for turn in turns:
            stream, outcomes = turn.stream, turn.outcomes if error is None else self._refusals(turn, error)
            if len(outcomes) == 1 == len(turn.batches) and type(outcomes[0]) is IngestResult:
                turn.waiters[0].deliver(stream.name, outcomes[0])
                self.let_in(-1, -turn.size)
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
            self._context.note_outage(turn.stream.partition, error.__cause__ if isinstance(error, Unsure) else error)
        elif problem.status == 500:
            log.error("A change to a stream failed", exc_info=error, extra={"stream": turn.stream.name})
        elif isinstance(error, InputError | Problem) and len(turn.batches) > 1 and problem.status != 503:
            return []  # Only the batch that is at fault may fail.
        return [problem] * len(turn.waiters)

    def _deliver(self, turn: Turn, outcomes: list[Any]) -> None:
        stream = turn.stream
        for batch, waiter in reversed(list(zip(turn.batches, turn.waiters, strict=False))[len(outcomes) :]):
            self.enqueue(Turn(stream, (batch,), (waiter,), batch.size, turn.allowance, alone=not outcomes), first=True)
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
            self.let_in(-len(batches), -sum(batch.size for batch in batches))

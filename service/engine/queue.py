"""The way in for everything that changes a stream.

Each stream has a queue, served in order by one task. Batches that have piled up behind a commit go into the next one
together.
"""

import asyncio
import logging
from collections import OrderedDict, deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from detectors.errors import InputError
from service.common import times
from service.common.names import check_name
from service.common.outages import UNAVAILABLE
from service.common.problems import Problem, as_problem
from service.engine.batch import Batch
from service.engine.context import Context
from service.engine.intake import Outcome, take_in
from service.engine.stream import Stream
from service.engine.writer import Change, Writer

log = logging.getLogger(__name__)

_MOST_BATCHES_IN_A_COMMIT = 1000
_MOST_VALUES_IN_A_COMMIT = 50_000
_MOST_SECONDS_IN_A_COMMIT = 0.5
_MOST_SECONDS_QUEUED = 60
_STREAMS_AT_ONCE = 256
_STREAM_OVERHEAD_BYTES = 8192


@dataclass(slots=True)
class _Job:
    future: asyncio.Future[Any]
    batch: Batch | None = None
    change: Change[Any] | None = None
    detects: bool = True
    size: int = 0
    alone: bool = False


class _Queue(deque[_Job]):
    stream: Stream
    task: asyncio.Task[None]
    length = 0  # observations


class Streams:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.writer = Writer(context)
        self._settings = context.settings
        self._loop = asyncio.get_running_loop()
        self._queues: dict[str, _Queue] = {}
        self._queued_batches = 0
        self._queued_values = 0
        self._cache: OrderedDict[str, tuple[Stream, int]] = OrderedDict()
        self.cached_bytes = 0

    def ingest(self, name: str, batch: Batch) -> asyncio.Future[Outcome]:
        """Queues a batch of lists for a checked name. The future holds a result once the batch is committed."""
        values, settings = batch.values, self._settings
        if len(values) > settings.max_batch_length:
            detail = f"A batch has at most {settings.max_batch_length:,} values (DRIFTWIRE_MAX_BATCH_LENGTH)."
            raise Problem(413, detail, "values")
        size = batch.size
        if self._queued_batches and (
            self._queued_batches >= settings.max_queued_batches
            or self._queued_values + size > settings.max_queued_values
            or self._seconds_queued(name) > _MOST_SECONDS_QUEUED
        ):
            raise Problem(503, "The server has more waiting than it can take. Try again shortly.")
        self._queued_batches += 1
        self._queued_values += size
        job = _Job(self._loop.create_future(), batch, size=size)
        self._enqueue(name, job).length += len(values)
        return job.future

    async def ingest_many(self, batches: Mapping[str, Batch]) -> dict[str, Outcome]:
        """Each stream's batch is applied whole or not at all, whatever becomes of the others."""
        outcomes: dict[str, Any] = {}
        names = list(batches)
        for first in range(0, len(names), _STREAMS_AT_ONCE):
            wave = names[first : first + _STREAMS_AT_ONCE]
            for name in wave:
                try:
                    outcomes[name] = self.ingest(check_name(name), batches[name])
                except Problem as problem:
                    outcomes[name] = problem
            for name in wave:
                if not isinstance(outcomes[name], Problem):
                    outcomes[name] = await outcomes[name]
        return outcomes

    async def change(self, name: str, change: Change[Any], detects: bool = False) -> Any:
        """Runs a change in its turn, and returns what it returned."""
        job = _Job(self._loop.create_future(), change=change, detects=detects)
        self._enqueue(name, job)
        if isinstance(outcome := await job.future, Problem):
            raise outcome
        return outcome

    async def close(self) -> None:
        """Lets commits finish whose clients have gone."""
        if tasks := [queue.task for queue in self._queues.values()]:
            for task in (await asyncio.wait(tasks, timeout=2))[1]:
                task.cancel()

    def crowded(self, name: str) -> bool:
        """Half-way to overload. Senders that can wait should, and leave the room to those that cannot."""
        return (
            2 * self._queued_batches >= self._settings.max_queued_batches
            or 2 * self._queued_values >= self._settings.max_queued_values
            or 2 * self._seconds_queued(name) >= _MOST_SECONDS_QUEUED
        )

    def _seconds_queued(self, name: str) -> float:
        queue = self._queues.get(name)
        if queue is None or not queue.stream.version:
            return 0
        return queue.length * queue.stream.head.reading.tick_cost

    def _enqueue(self, name: str, job: _Job) -> _Queue:
        queue = self._queues.get(name)
        if queue is None:
            queue = self._queues[name] = _Queue()
            queue.stream, size = self._cache.pop(name) if name in self._cache else (Stream(name), 0)
            self.cached_bytes -= size
            queue.task = self._loop.create_task(self._serve(queue))
        queue.append(job)
        return queue

    async def _serve(self, queue: _Queue) -> None:
        stream = queue.stream
        try:
            while queue:
                jobs = _next_jobs(queue)
                try:
                    outcomes = await self._run(stream, jobs)
                except Exception as error:
                    if isinstance(error, InputError | Problem) and len(jobs) > 1:
                        # Only the batch that is at fault may fail.
                        queue.extendleft(replace(job, alone=True) for job in reversed(jobs))
                        continue
                    if isinstance(error, UNAVAILABLE):
                        self.context.listening_since[stream.keys.partition] = times.now()
                        # Those behind would wait as long again, and must not overtake a batch that may be sent anew.
                        jobs += queue
                        queue.clear()
                    outcomes = [_explained(error, stream.name)] * len(jobs)
                self._finish(queue, jobs, outcomes)
        finally:
            del self._queues[stream.name]
        self._keep(stream)

    async def _run(self, stream: Stream, jobs: list[_Job]) -> list[Any]:
        if change := jobs[0].change:
            return [await self.writer.write(stream, change, jobs[0].detects, [])]
        batches = [job.batch for job in jobs if job.batch]
        reply_keys = [batch.key for batch in batches if batch.key]
        return await self.writer.write(stream, partial(take_in, self.context, batches), True, reply_keys)

    def _finish(self, queue: _Queue, jobs: list[_Job], outcomes: list[Any]) -> None:
        for job, outcome in zip(jobs, outcomes, strict=False):
            if job.batch:
                self._queued_batches -= 1
                self._queued_values -= job.size
                queue.length -= len(job.batch.values)
            if not job.future.done():
                job.future.set_result(outcome)
        if len(outcomes) < len(jobs):  # A new stream takes only the first batch.
            queue.extendleft(reversed(jobs[len(outcomes) :]))

    def _keep(self, stream: Stream) -> None:
        if stream.detection is None:
            return
        size = stream.detection.size + _STREAM_OVERHEAD_BYTES
        self._cache[stream.name] = stream, size
        self.cached_bytes += size
        while self.cached_bytes > self._settings.cache_bytes:
            self.cached_bytes -= self._cache.popitem(last=False)[1][1]


def _next_jobs(queue: _Queue) -> list[_Job]:
    jobs = [first := queue.popleft()]
    if not queue or first.change or first.alone or not queue.stream.exists:
        return jobs
    room = min(_MOST_VALUES_IN_A_COMMIT, _MOST_SECONDS_IN_A_COMMIT / queue.stream.head.reading.tick_cost) - first.size
    while queue and len(jobs) < _MOST_BATCHES_IN_A_COMMIT and queue[0].batch and queue[0].size <= room:
        jobs.append(queue.popleft())
        room -= jobs[-1].size
    return jobs


def _explained(error: Exception, name: str) -> Problem:
    problem = as_problem(error)
    if problem.status == 500:
        log.error("A change to a stream failed", exc_info=error, extra={"stream": name})
    return problem

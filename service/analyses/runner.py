"""Runs one analysis in a child process, within its limits, and stores what comes of it."""

import asyncio
import json
import logging
import time
from contextlib import suppress

from service.analyses.processes import Child, Children
from service.analyses.store import Claim, Store
from service.common.outages import UNAVAILABLE
from service.common.problems import Problem
from service.settings.analyses import AnalysesSettings

log = logging.getLogger(__name__)

# An analysis that takes its process or worker down with it must not do so for ever.
_MOST_ATTEMPTS = 3
_WATCH_SECONDS = 0.1
_REPORT_SECONDS = 0.3


class Runner:
    def __init__(self, store: Store, settings: AnalysesSettings) -> None:
        self._store = store
        self._settings = settings
        self._children = Children(settings)
        self._stopping = False

    def stop(self) -> None:
        """Make every run hand its analysis back, for another worker or the next start."""
        self._stopping = True

    async def close(self) -> None:
        await self._children.end()

    async def run(self, id: str) -> None:
        """An analysis that this leaves open, as when Redis is away, is put on the queue again."""
        try:
            if not self._stopping and (claim := await self._store.claim(id)):
                await self._attempt(claim)
        except (*UNAVAILABLE, OSError) as error:
            log.warning("An analysis was interrupted and will start again: %s", error, extra={"analysis": id})

    async def _attempt(self, claim: Claim) -> None:
        started = time.monotonic()
        try:
            if claim.attempt > _MOST_ATTEMPTS:
                raise Problem(500, f"Its process ended {_MOST_ATTEMPTS} times. It may need more memory than there is.")
            status, outcome = "done", await self._compute(claim)
        except Problem as problem:
            status, outcome = "failed", json.dumps(problem.document()).encode()
        if outcome is None:
            await self._store.release(claim)
            return
        await self._finish(claim, status, outcome)
        facts = {"analysis": claim.id, "kind": claim.job.kind, "seconds": round(time.monotonic() - started, 3)}
        log.info("Analysis %s", status, extra=facts)

    async def _compute(self, claim: Claim) -> bytes | None:
        """None if the result is no longer wanted from this worker."""
        pieces = await self._store.read_input(claim.id)
        child = await self._children.take()
        work = asyncio.create_task(child.run(claim.job, pieces, self._settings))
        watches = [
            asyncio.create_task(watch) for watch in (self._enforce_limits(child), self._report(claim, child, work))
        ]
        try:
            done, _ = await asyncio.wait((work, *watches), return_when=asyncio.FIRST_COMPLETED)
            return (work if work in done else done.pop()).result()
        finally:
            answered = work.done() and child.alive
            for task in (work, *watches):
                task.cancel()
            await asyncio.wait([work])
            await (self._children.keep(child) if answered else child.end())
            await asyncio.gather(work, *watches, return_exceptions=True)

    async def _enforce_limits(self, child: Child) -> None:
        seconds, memory = self._settings.analysis_timeout, self._settings.analysis_memory_bytes
        deadline = time.monotonic() + seconds
        while not self._stopping:
            await asyncio.sleep(_WATCH_SECONDS)
            if time.monotonic() > deadline:
                raise Problem(422, f"The analysis took more than {seconds:g} s (DRIFTWIRE_ANALYSIS_TIMEOUT).")
            if child.memory() > memory:
                raise Problem(422, f"The analysis needs more than {memory:,} bytes (DRIFTWIRE_ANALYSIS_MEMORY_BYTES).")

    async def _report(self, claim: Claim, child: Child, work: asyncio.Task[bytes]) -> None:
        """Returns when the analysis is deleted or taken over."""
        # Cancelling this loop is not enough: on Python 3.11 a Redis command can swallow the cancellation.
        while not work.done():
            await asyncio.sleep(_REPORT_SECONDS)
            with suppress(*UNAVAILABLE):
                if not await self._store.report(claim, child.progress):
                    return

    async def _finish(self, claim: Claim, status: str, outcome: bytes) -> None:
        """A result is worth waiting out an outage for."""
        while True:
            try:
                return await self._store.finish(claim, status, outcome)
            except UNAVAILABLE:
                if self._stopping:
                    raise
                await asyncio.sleep(0.5)

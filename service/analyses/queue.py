"""The pydocket queue, which gives each analysis to one worker, and to another if that one dies. It carries ids only."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext
from datetime import timedelta

from docket import Docket, Worker

from service.analyses.runner import Runner
from service.settings.analyses import AnalysesSettings
from service.storage.keys import PREFIX

_TASK = "analysis"


@asynccontextmanager
async def open_queue(
    url: str, runner: Runner, settings: AnalysesSettings
) -> AsyncIterator[Callable[[str], Awaitable[None]]]:
    """Work on the queue, and give a function that adds an id to it unless it is waiting or running already."""
    docket = Docket(f"{PREFIX}jobs", url, heartbeat_interval=timedelta(seconds=30), execution_ttl=timedelta(0))

    async def analysis(id: str) -> None:
        await runner.run(id)

    async def enqueue(id: str) -> None:
        await docket.add(_TASK, key=id)(id)

    docket.register(analysis, [_TASK])
    async with docket, _working(docket, settings) if settings.analysis_processes else nullcontext():
        try:
            yield enqueue
        finally:
            runner.stop()


@asynccontextmanager
async def _working(docket: Docket, settings: AnalysesSettings) -> AsyncIterator[None]:
    worker = Worker(
        docket,
        name=secrets.token_hex(8),
        concurrency=settings.analysis_processes,
        redelivery_timeout=timedelta(seconds=settings.analysis_lease),
        reconnection_delay=timedelta(seconds=2),
        minimum_check_interval=timedelta(seconds=1),
        # Nothing is ever scheduled for later.
        scheduling_resolution=timedelta(minutes=1),
        schedule_automatic_tasks=False,
    )
    async with asyncio.TaskGroup() as tasks, worker:
        running = tasks.create_task(worker.run_forever())
        try:
            yield
        finally:
            # Leaving the worker stops it too, but only after its blocking read.
            running.cancel()

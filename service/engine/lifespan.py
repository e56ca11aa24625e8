"""Starts and stops the engine."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import numpy as np

from detectors.monitor.monitor import Monitor, warm_up
from detectors.monitor.policy import Ledger
from detectors.monitor.rounds import observe_round
from detectors.monitor.settings import MonitorSettings
from service.common import tasks
from service.engine.context import Context
from service.engine.queue import Streams
from service.engine.sweeper import sweep


@asynccontextmanager
async def running(context: Context) -> AsyncIterator[Streams]:
    await asyncio.to_thread(_warm_up)
    streams = Streams(context)
    sweeper = asyncio.create_task(sweep(streams))
    try:
        yield streams
    finally:
        await tasks.cancel(sweeper)
        await streams.close()
        await context.close()


def _warm_up() -> None:
    """Rounds run on the event loop, where no kernel may be compiled."""
    warm_up()
    observe_round([Monitor.create(MonitorSettings(), 1)], [""], np.ones(1), np.zeros(1, np.int64), [Ledger()])

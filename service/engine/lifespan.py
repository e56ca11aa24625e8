"""Starts and stops the engine."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from service.common import tasks
from service.engine.context import Context
from service.engine.queue import Streams
from service.engine.sweeper import sweep


@asynccontextmanager
async def running(context: Context) -> AsyncIterator[Streams]:
    streams = Streams(context)
    sweeper = asyncio.create_task(sweep(streams))
    try:
        yield streams
    finally:
        await tasks.cancel(sweeper)
        await streams.close()
        await context.close()

"""A worker without a server."""

import asyncio
import logging
import signal

from service.analyses.dispatcher import Dispatcher
from service.settings import Settings
from service.storage.connection import connect

log = logging.getLogger(__name__)


async def work(settings: Settings) -> None:
    """Run analyses until SIGINT or SIGTERM, and then hand back those that are under way."""
    redis = await connect(settings.storage_url, settings.redis_timeout)
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    try:
        async with Dispatcher(redis, settings.storage_url, settings).running():
            log.info("Waiting for analyses, %d at a time", settings.analysis_processes)
            await stopping.wait()
    finally:
        await redis.aclose()

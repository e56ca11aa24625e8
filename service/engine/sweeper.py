"""Finds the streams whose timer has rung. Every process looks, and each stream is claimed by one."""

import asyncio
import logging
from contextlib import suppress
from typing import NoReturn

from service.common import times
from service.common.outages import UNAVAILABLE
from service.common.problems import Problem
from service.engine.context import Context
from service.engine.control import ring_timer
from service.engine.queue import Streams
from service.storage import keys
from service.storage.scripts import GroupedScript
from service.storage.streams import catalog
from service.storage.streams.lua import lua

log = logging.getLogger(__name__)

_INTERVAL = 0.5
_CLAIM = 10 * times.SECOND
_CLAIMED_IN_A_PARTITION = 8
_MOST_RINGING = 256


async def sweep(streams: Streams) -> NoReturn:
    script = GroupedScript(streams.context.redis, lua("timers"), "allow-oom")
    # A stream may take long to catch up with its threshold, and the timers of others must not wait for it.
    ringing: dict[str, asyncio.Task[None]] = {}
    healthy, expiry_checked = True, False
    try:
        while True:
            if not expiry_checked:
                with suppress(*UNAVAILABLE):
                    await _follow_expiry_setting(streams.context)
                    expiry_checked = True
            now = times.now()
            plan = (str(now), str(now + _CLAIM), _CLAIMED_IN_A_PARTITION)
            claims = (script.submit(p, plan, (keys.timers(p),)) for p in range(keys.PARTITIONS))
            replies = await asyncio.gather(*claims, return_exceptions=True)
            failure = None
            for partition, reply in enumerate(replies):
                if isinstance(reply, Exception):
                    streams.context.note_outage(partition, failure := reply)
            if healthy != (failure is None):
                healthy = failure is None
                log.warning("Redis is back" if healthy else f"Redis is not available: {failure}")

            claimed = [reply[1] for reply in replies if isinstance(reply, list)]
            for name in {name.decode(errors="replace") for names in claimed for name in names} - ringing.keys():
                ringing[name] = asyncio.create_task(_ring(streams, name))
            if all(len(names) < _CLAIMED_IN_A_PARTITION for names in claimed):
                await asyncio.sleep(_INTERVAL)
            while len(ringing := {name: task for name, task in ringing.items() if not task.done()}) > _MOST_RINGING:
                await asyncio.wait(ringing.values(), timeout=_INTERVAL)
    finally:
        for task in ringing.values():
            task.cancel()


async def _follow_expiry_setting(context: Context) -> None:
    """A stream that is idle already has no timer for an expiry that was set since, so every timer is rung once."""
    redis, setting = context.redis, str(context.settings.expire_after or "").encode()
    if (await redis.get(keys.EXPIRY) or b"") == setting:
        return
    if setting:
        async for entries in catalog.entries(redis, ""):
            pipeline = redis.pipeline(transaction=False)
            for name, _ in entries:
                pipeline.zadd(keys.timers(keys.partition_of(name)), {name: 0})
            await pipeline.execute()
    await redis.set(keys.EXPIRY, setting)


async def _ring(streams: Streams, name: str) -> None:
    with suppress(Problem):  # The claim runs out, and the timer rings again.
        await ring_timer(streams, name)

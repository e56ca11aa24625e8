"""Background tasks that outlive an outage of Redis, and sleep until Redis calls them."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress

from redis.exceptions import NoPermissionError
from redis.exceptions import TimeoutError as RedisTimeoutError

from service.common.outages import UNAVAILABLE
from service.common.tasks import cancel
from service.storage.connection import Client

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_PING_SECONDS = 10


@asynccontextmanager
async def running(*work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        yield
    finally:
        await cancel(*tasks)


async def persist(job: str, attempt: Callable[[], Awaitable[None]]) -> None:
    """Call `attempt` until it returns, and log only the first failure."""
    logged = False
    while True:
        try:
            return await attempt()
        except Exception as error:
            if not logged and isinstance(error, UNAVAILABLE):
                log.warning("%s waits for Redis: %s", job, error)
            elif not logged:
                log.exception("%s failed and will be tried again", job)
            logged = True
        await asyncio.sleep(_RETRY_SECONDS)


async def wait_for(event: asyncio.Event, seconds: float) -> bool:
    """Whether the event is set within that time."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


async def listen(redis: Client, channel: str, notify: Callable[[bytes | None], None]) -> None:
    """Pass each message on, for ever. None says that messages may have been missed, as after each reconnection.

    For a Redis user that may not use the channel, it says so again and again, and the caller thereby polls.
    """

    async def subscribe() -> None:
        pubsub = redis.pubsub()
        try:
            await pubsub.subscribe(channel)
            pinged = False
            while True:
                message = await pubsub.get_message(timeout=_PING_SECONDS)
                if message is None and pinged:
                    raise RedisTimeoutError("no answer to a ping")
                if pinged := message is None:
                    await pubsub.ping()
                elif message["type"] in ("message", "subscribe"):
                    notify(message["data"] if message["type"] == "message" else None)
        except NoPermissionError:
            notify(None)
            raise
        finally:
            await pubsub.aclose()

    await persist(f"The subscription to {channel}", subscribe)

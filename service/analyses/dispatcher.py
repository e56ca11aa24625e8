"""Keeps every open analysis on the queue. With none open, there is no queue, no child process and no import."""

import asyncio
import importlib
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

from redis.exceptions import ReadOnlyError

from service.analyses.runner import Runner
from service.analyses.store import OPEN, Store
from service.common.outages import UNAVAILABLE
from service.settings.analyses import AnalysesSettings
from service.storage.connection import Client, is_cluster

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_REQUEUE_SECONDS = 3.0
_IDLE_SECONDS = 600.0


class Dispatcher:
    """The store is the truth and the queue follows it, so a crash between the two loses nothing."""

    def __init__(self, redis: Client, url: str, settings: AnalysesSettings) -> None:
        self.store = Store(redis, settings)
        self._url = url
        self._redis = redis
        self._settings = settings
        self._woken = asyncio.Event()
        self._stopping = False

    def wake(self) -> None:
        """Look at once, and not within a second, since an analysis was just created."""
        self._woken.set()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._run())
        try:
            yield
        finally:
            self._stopping = True
            task.cancel()
            await asyncio.wait([task])

    async def _run(self) -> None:
        while not self._stopping:
            try:
                if await self.store.open_ids():
                    await self._work_until_idle()
            except UNAVAILABLE:
                pass
            except Exception:
                log.exception("The queue of analyses failed and will start again")
            await self._pause()

    async def _work_until_idle(self) -> None:
        # pydocket takes a third of a second to import, which neither the start nor the event loop should pay.
        queue = await asyncio.to_thread(importlib.import_module, "service.analyses.queue")
        runner = Runner(self.store, self._settings)
        try:
            async with queue.open_queue(self._queue_url(), runner, self._settings) as enqueue:
                await self._feed(enqueue)
        finally:
            await runner.close()

    def _queue_url(self) -> str:
        """On a cluster, the node that has just answered for the store: the one in the settings may be gone by now."""
        if not is_cluster(self._redis):
            return self._url
        node, url = self._redis.get_node_from_key(OPEN), urlsplit(self._url)
        credentials, at, _ = url.netloc.rpartition("@")
        host = f"[{node.host}]" if ":" in node.host else node.host
        return url._replace(scheme=f"{url.scheme}+cluster", netloc=f"{credentials}{at}{host}:{node.port}").geturl()

    async def _feed(self, enqueue: Callable[[str], Awaitable[None]]) -> None:
        enqueued: dict[str, float] = {}
        last_busy = time.monotonic()
        while not self._stopping and (now := time.monotonic()) < last_busy + _IDLE_SECONDS:
            enqueued = {id: moment for id, moment in enqueued.items() if now < moment + _REQUEUE_SECONDS}
            try:
                for id in await self.store.open_ids():
                    last_busy = now
                    if id not in enqueued:
                        await enqueue(id)
                        enqueued[id] = now
            except ReadOnlyError:
                return  # pydocket's connections stay with a demoted primary, so its queue is opened anew.
            except UNAVAILABLE:
                pass
            await self._pause()

    async def _pause(self) -> None:
        if not self._stopping:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._woken.wait(), _LOOK_SECONDS)
            self._woken.clear()

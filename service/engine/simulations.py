"""Thresholds that the library's table lacks: simulated once for all replicas, in a child, and kept in Redis."""

import asyncio
import hashlib
import json
import logging
from contextlib import suppress
from typing import Any

from detectors.monitor.pace import options_at
from detectors.monitor.settings import MonitorSettings
from detectors.online import state
from detectors.online.registry import simulate_curve
from service.common import tasks
from service.common.children import Children
from service.common.outages import UNAVAILABLE
from service.engine.detection import Detection
from service.storage import keys
from service.storage.connection import Client

log = logging.getLogger(__name__)

_LOCK_SECONDS = 10
_REST_AFTER_FAILURE = 60
_KEEP_SECONDS = 90 * 86_400  # Detectors keep their own copy, so expiry costs only another simulation.


class Simulations:
    def __init__(self, redis: Client) -> None:
        self._redis = redis
        self._children = Children()
        self._running: asyncio.Task[None] | None = None

    async def curve(self, name: str, options: dict[str, Any], dimensions: int) -> Any:
        """The curve of this name, or None if it is not ready. Ask again until it is: asking starts the work."""
        key = keys.curve(state.REVISION, hashlib.sha256(name.encode()).hexdigest()[:32])
        if stored := await self._redis.get(key):
            with suppress(ValueError):
                return json.loads(stored)
        if self._running is None or self._running.done():
            self._running = asyncio.create_task(self._simulate_once(key, options, dimensions))
        return None

    async def supply(self, detection: Detection, settings: MonitorSettings, dimensions: int) -> None:
        """Gives a monitor the curve that it waits for, if that is ready."""
        pending = detection.reading.pending
        if pending and (curve := await self.curve(pending, options_at(settings.detector), dimensions)):
            await detection.use_curve(curve)

    async def stop(self) -> None:
        if self._running:
            await tasks.cancel(self._running)

    async def _simulate_once(self, key: str, options: dict[str, Any], dimensions: int) -> None:
        lock = f"{key}:lock"
        with suppress(*UNAVAILABLE):
            if not await self._redis.set(lock, b"", nx=True, ex=_LOCK_SECONDS):
                return
            log.info("Simulating a threshold", extra={"detector": options, "dimensions": dimensions})
            work = asyncio.ensure_future(self._children.run(simulate_curve, options, dimensions))
            try:
                while not (await asyncio.wait([work], timeout=_LOCK_SECONDS / 4))[0]:
                    with suppress(*UNAVAILABLE):
                        await self._redis.expire(lock, _LOCK_SECONDS)
            finally:
                work.cancel()
                self._children.stop()
            if error := work.exception():
                log.error("A threshold simulation failed", exc_info=error, extra={"detector": options})
                await self._redis.expire(lock, _REST_AFTER_FAILURE)
            else:
                await self._redis.set(key, json.dumps(work.result()), ex=_KEEP_SECONDS)

"""Queues each event for the webhooks that want it, and runs a lane for each webhook that has work."""

import asyncio
import secrets
from datetime import UTC, datetime

from service.common.tasks import cancel
from service.events.background import persist, wait_for
from service.events.models import Event
from service.settings import Settings
from service.storage.connection import Client
from service.webhooks.intake import Intake
from service.webhooks.lane import Lane
from service.webhooks.models import Delivery, Subscription
from service.webhooks.notices import Notice
from service.webhooks.queue import Queue
from service.webhooks.subscriptions import Subscriptions

_SWEEP_SECONDS = 15  # Messages between the nodes of a cluster can be lost unnoticed.


class Dispatcher:
    def __init__(self, redis: Client, settings: Settings) -> None:
        self.subscriptions = Subscriptions(redis, settings)
        self._redis = redis
        self._settings = settings
        self._intake = Intake(redis, settings)
        self._lanes: dict[str, Lane] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._sweep_now = asyncio.Event()

    def queue(self, webhook: str) -> Queue:
        return Queue(self._redis, self._settings, webhook)

    async def enqueue(self, events: list[Event]) -> None:
        if events:
            await self._intake.enqueue(await self.subscriptions.all(), events)

    async def send_test(self, subscription: Subscription) -> Delivery:
        notice = Notice(
            id=f"test_{secrets.token_hex(8)}",
            type="webhook.test",
            timestamp=datetime.now(UTC).isoformat().replace("+00:00", "Z"),
            stream=None,
            labels={},
            notify=True,
            data={"summary": "This is a test message from driftwire."},
        )
        lane = self._new_lane(subscription.id)
        try:
            return await lane.test(subscription, notice)
        finally:
            await lane.close()

    def wake(self, webhook: bytes | None) -> None:
        """Look at one webhook's queue, or at all."""
        if webhook is None:
            self._sweep_now.set()
        elif lane := self._lanes.get(webhook.decode()):
            lane.woken.set()
        else:
            self._start_lane(webhook.decode())

    async def run(self) -> None:
        while True:
            self._sweep_now.clear()
            await persist("The delivery of webhooks", self._sweep)
            await wait_for(self._sweep_now, _SWEEP_SECONDS)

    async def aclose(self) -> None:
        lanes = list(self._lanes.values())
        await cancel(*self._tasks)
        await asyncio.gather(*(lane.close() for lane in lanes))

    async def _sweep(self) -> None:
        for subscription in await self.subscriptions.all():
            if subscription.enabled:
                self.wake(subscription.id.encode())

    def _new_lane(self, webhook: str) -> Lane:
        return Lane(self.queue(webhook), self._intake, self.subscriptions, self._settings)

    def _start_lane(self, webhook: str) -> None:
        lane = self._lanes[webhook] = self._new_lane(webhook)

        async def run() -> None:
            await persist(f"Webhook {webhook}", lane.run_until_idle)
            del self._lanes[webhook]
            await lane.close()

        task = asyncio.create_task(run())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

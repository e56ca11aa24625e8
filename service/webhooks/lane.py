"""Sends one webhook's due deliveries. Lanes share no slot, connection or thread, so none can hold up another."""

import asyncio
import logging
from functools import partial
from time import monotonic

from service.common.instruments import WEBHOOK_ATTEMPTS, WEBHOOK_DELAY, WEBHOOKS_GIVEN_UP
from service.common.problems import Problem
from service.events.background import cancel, persist, wait_for
from service.events.models import Event
from service.settings import Settings
from service.webhooks.formats import FORMATS
from service.webhooks.models import Delivery, Subscription
from service.webhooks.queue import Queue
from service.webhooks.retries import backoff
from service.webhooks.sender import Outcome, Sender
from service.webhooks.subscriptions import Subscriptions

log = logging.getLogger(__name__)

_RENEW_SECONDS = 1
_LINGER_SECONDS = 4  # Keeps connections for the next event of a burst.
_GRACE_SECONDS = 3


class Lane:
    def __init__(self, queue: Queue, subscriptions: Subscriptions, settings: Settings) -> None:
        self.woken = asyncio.Event()
        self._queue = queue
        self._subscriptions = subscriptions
        self._settings = settings
        self._sender = Sender(settings)
        self._sending: dict[str, asyncio.Task[None]] = {}
        self._renewed = monotonic()

    async def run_until_idle(self) -> None:
        while True:
            self.woken.clear()
            await self._renew_leases()
            claim = await self._queue.claim()
            if claim is None:
                return
            for event, failures in claim.deliveries:
                if event.id not in self._sending:  # Our own lease can run out while Redis is away.
                    self._sending[event.id] = asyncio.create_task(self._deliver(claim.subscription, event, failures))
            if self._sending:
                await wait_for(self.woken, min(claim.next_in or _RENEW_SECONDS, _RENEW_SECONDS))
            elif claim.next_in is not None:
                await wait_for(self.woken, claim.next_in)
            elif not await wait_for(self.woken, _LINGER_SECONDS):
                return

    async def close(self) -> None:
        """Requests in flight get a moment to end; any others are sent again when their leases run out."""
        if self._sending:
            await asyncio.wait(self._sending.values(), timeout=_GRACE_SECONDS)
            await cancel(list(self._sending.values()))
        await self._sender.close()

    async def test(self, subscription: Subscription, event: Event) -> Delivery:
        """One attempt, past the queue, so that its answer comes at once even from a disabled or backed-up webhook."""
        outcome = await self._attempt(subscription, event)
        await self._disable_if_gone(subscription, outcome)
        return await self._queue.log(event, outcome, self._pause(subscription, outcome))

    async def _renew_leases(self) -> None:
        if not self._sending:
            self._renewed = monotonic()
        elif monotonic() - self._renewed >= _RENEW_SECONDS / 2:
            self._renewed = monotonic()
            await self._queue.renew(list(self._sending))

    async def _deliver(self, subscription: Subscription, event: Event, failures: int) -> None:
        try:
            outcome = await self._attempt(subscription, event)
            await persist("A webhook's log", partial(self._record, subscription, event, failures, outcome))
        finally:
            del self._sending[event.id]
            self.woken.set()

    async def _attempt(self, subscription: Subscription, event: Event) -> Outcome:
        try:
            outcome = await self._sender.send(subscription, event)
        except Exception as error:  # Whatever a receiver provokes must end as a failed attempt, with its backoff.
            outcome = Outcome(0, f"unexpected {type(error).__name__}")
        WEBHOOK_ATTEMPTS.labels("failure" if outcome.error else "success").inc()
        return outcome

    async def _record(self, subscription: Subscription, event: Event, failures: int, outcome: Outcome) -> None:
        wait = None
        if outcome.error and not await self._disable_if_gone(subscription, outcome):
            wait = max(backoff(failures + 1, self._settings.webhook_first_retry), outcome.retry_after or 0)
        status, age = await self._queue.finish(event.id, outcome, wait, self._pause(subscription, outcome))
        about = {"webhook": subscription.id, "event": event.id, "error": outcome.error}
        if status == "delivered":
            WEBHOOK_DELAY.observe(age)
        elif status == "failed":
            WEBHOOKS_GIVEN_UP.inc()
            log.error("Gave up on a delivery", extra=about)
        elif status == "pending":
            log.log(logging.DEBUG if failures else logging.WARNING, "A delivery will be retried", extra=about)

    def _pause(self, subscription: Subscription, outcome: Outcome) -> float:
        """A receiver that asks for a rest means all of our requests, not just this one."""
        unspecified = self._settings.webhook_first_retry if outcome.status_code == 429 else 0
        return max(outcome.retry_after or unspecified, FORMATS[subscription.format].pause)

    async def _disable_if_gone(self, subscription: Subscription, outcome: Outcome) -> bool:
        if outcome.status_code != 410:
            return False

        def disable(current: Subscription) -> Subscription:
            if current.url != subscription.url:  # It was pointed elsewhere meanwhile.
                return current
            return current.model_copy(update={"enabled": False, "disabled_reason": "The receiver answered 410 Gone."})

        try:
            current = await self._subscriptions.change(subscription.id, disable)
        except Problem as problem:
            if problem.status != 404:
                raise
            return True
        if not current.enabled:
            log.warning("Disabled a webhook whose receiver answered 410 Gone", extra={"webhook": subscription.id})
        return not current.enabled

"""One webhook's queue and log of deliveries. queue.lua holds the rules; this side only translates."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any, get_args

from service.common.problems import Problem
from service.events.models import Event
from service.settings import Settings
from service.storage.connection import Client
from service.storage.scripts import Script
from service.webhooks import subscriptions
from service.webhooks.formats import FORMATS
from service.webhooks.models import Attempt, Delivery, Health, Status, Subscription
from service.webhooks.sender import Outcome

LEASE_SECONDS = 4  # A sender renews its leases every second. After a kill, this is how long its deliveries wait.
_SCRIPT = Script((files("service.webhooks") / "queue.lua").read_text(encoding="utf-8"))
_PARTS = ("records", "events", "state", "due", "leases", "pending", "delivered", "failed")
_CONCURRENCY = {name: kind.concurrency for name, kind in FORMATS.items()}
_REPLAYS_A_CALL = 500


@dataclass(frozen=True)
class Claim:
    subscription: Subscription
    deliveries: list[tuple[Event, int]]  # Each with its failures so far.
    next_in: float | None  # Seconds until it is worth claiming again; None if nothing waits.


class Queue:
    """If the webhook is gone, a sender's operations do nothing and a user's raise a 404."""

    def __init__(self, redis: Client, settings: Settings, webhook: str) -> None:
        self.webhook = webhook
        self._redis = redis
        self._settings = settings
        own = [f"{subscriptions.KEY_PREFIX}{webhook}:{part}" for part in _PARTS]
        self._keys = [subscriptions.SUBSCRIPTIONS, subscriptions.VERSION, *own]

    async def _run(self, operation: str, *items: str, replicated: bool = False, **options: Any) -> Any:
        options |= {"channel": subscriptions.WAKE_CHANNEL, "history": self._settings.webhook_history}
        options["replicated"] = replicated and self._settings.wait_replicas > 0
        arguments = [operation, self.webhook, json.dumps(_without_none(options)), *items]
        return await _SCRIPT.run(self._redis, self._keys, arguments, wait=self._settings if replicated else None)

    async def enqueue(self, events: list[Event]) -> int:
        """Add those that it does not have yet. Returns how many old deliveries failed to make room."""
        items = [part for event in events for part in (event.id, _topic(event), event.model_dump_json())]
        most = self._settings.max_pending_deliveries
        return await self._run("enqueue", *items, replicated=True, most_pending=most) or 0

    async def claim(self) -> Claim | None:
        reply = await self._run("claim", concurrency=_CONCURRENCY, lease=LEASE_SECONDS * 1000)
        if reply is None:
            return None
        stored, next_in, claimed = reply
        deliveries = [(Event.model_validate_json(event), failures) for failures, event in claimed]
        return Claim(subscriptions.decode(stored), deliveries, next_in / 1000 if next_in >= 0 else None)

    async def renew(self, deliveries: list[str]) -> None:
        await self._run("renew", *deliveries, lease=LEASE_SECONDS * 1000)

    async def finish(self, delivery: str, outcome: Outcome, wait: float | None, pause: float) -> tuple[str, float]:
        """Record an attempt, with the seconds until a retry (None: give up) and until any other request.

        Returns the status that it led to ("" if the delivery had already ended) and the delivery's age in seconds.
        """
        status, age = await self._run(
            "finish",
            id=delivery,
            attempt=_attempt(outcome),
            wait=wait and _milliseconds(wait),
            pause=_milliseconds(pause),
            retry_for=self._settings.webhook_retry_for * 1000,
        ) or (b"", 0)
        return status.decode(), age / 1000

    async def log(self, event: Event, outcome: Outcome, pause: float) -> Delivery:
        """Record the one attempt at an event that did not go through the queue."""
        options: dict[str, Any] = {"id": event.id, "attempt": _attempt(outcome), "pause": _milliseconds(pause)}
        return _delivery(_found(await self._run("log", event.model_dump_json(), **options)))

    async def get(self, delivery: str) -> Delivery:
        if reply := await self._run("get", id=delivery):
            return _delivery(reply)
        raise Problem(404, "No webhook with this id has this delivery in its log.", "delivery")

    async def page(self, status: Status | None, cursor: str | None, limit: int) -> tuple[list[Delivery], str | None]:
        """Newest first, and the cursor of the next page."""
        statuses, before = [status] if status else get_args(Status), f"({cursor}" if cursor else "+inf"
        rows = _found(await self._run("page", statuses=statuses, before=before, limit=limit + 1))
        following = str(json.loads(rows[limit - 1][0])["sequence"]) if len(rows) > limit else None
        return [_delivery(row) for row in rows[:limit]], following

    async def replay(self, deliveries: list[str]) -> int:
        return _found(await self._run("replay", *deliveries))

    async def replay_all(self, status: Status, since: datetime | None) -> int:
        chosen: list[str] = []
        cursor = None
        while True:
            page, cursor = await self.page(status, cursor, _REPLAYS_A_CALL)
            chosen += [delivery.id for delivery in page if since is None or delivery.created_at >= since]
            if cursor is None:
                break
        chosen.reverse()
        return sum(
            [await self.replay(chosen[at : at + _REPLAYS_A_CALL]) for at in range(0, len(chosen), _REPLAYS_A_CALL)]
        )

    async def health(self) -> Health:
        pending, failed, last_attempt, last_error = await self._run("health") or (0, 0, 0, b"")
        return Health(
            pending=pending, failed=failed, last_attempt_at=_time(last_attempt), last_error=last_error.decode() or None
        )

    async def delete(self) -> bool:
        return bool(await self._run("delete", subscriptions.new_version(), replicated=True))


def _topic(event: Event) -> str:
    """Were "resumed" to overtake "silent", the receiver would be left believing the wrong one."""
    return f"silence:{event.stream}" if event.type in ("stream.silent", "stream.resumed") else ""


def _found(reply: Any) -> Any:
    if reply is None:
        raise subscriptions.not_found()
    return reply


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON's null is true in Lua."""
    return {name: value for name, value in fields.items() if value is not None}


def _attempt(outcome: Outcome) -> dict[str, Any]:
    return _without_none({name: getattr(outcome, name) for name in ("duration_ms", "status_code", "error", "response")})


def _milliseconds(seconds: float) -> int:
    # Redis's clock is read in whole milliseconds, so one more keeps a wait from ending early.
    return int(seconds * 1000) + 2 if seconds else 0


def _time(milliseconds: int) -> datetime | None:
    return datetime.fromtimestamp(milliseconds / 1000, UTC) if milliseconds else None


def _delivery(row: list[Any]) -> Delivery:
    record, message = json.loads(row[0]), Event.model_validate_json(row[1]).message("")
    return Delivery(
        id=record["id"],
        type=message.type,
        stream=message.stream,
        summary=message.summary,
        status=record["status"],
        error=record.get("error"),
        created_at=_time(record["created"]),
        next_attempt_at=_time(row[2]),
        attempt_count=record["attempt_count"],
        attempts=[Attempt(**attempt | {"time": _time(attempt["time"])}) for attempt in record.get("attempts", [])],
    )

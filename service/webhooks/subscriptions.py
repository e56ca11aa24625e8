"""The webhooks in Redis: one hash, and a version that tells each worker whether its copy is current."""

import json
import logging
import secrets
from collections.abc import Callable

from service.common.problems import Problem, TooNew
from service.settings import Settings
from service.storage.connection import Client
from service.storage.keys import PREFIX
from service.storage.scripts import Script
from service.webhooks.models import STORED_FORMAT, Subscription

log = logging.getLogger(__name__)

# All keys of the webhooks share a slot, so that a script sees a subscription and its queue as one.
KEY_PREFIX = f"{PREFIX}{{webhooks}}:"
SUBSCRIPTIONS = f"{KEY_PREFIX}subscriptions"
VERSION = f"{KEY_PREFIX}version"
WAKE_CHANNEL = f"{PREFIX}webhooks"

_SAVE = Script("""
local id, old, new, most, version, channel = unpack(ARGV)
if (redis.call('HGET', KEYS[1], id) or '') ~= old then return 'changed' end
if old == '' and redis.call('HLEN', KEYS[1]) >= tonumber(most) then return 'full' end
redis.call('HSET', KEYS[1], id, new)
redis.call('SET', KEYS[2], version)
redis.pcall('PUBLISH', channel, id)
return 'saved'
""")


def new_version() -> str:
    """Random, not counted: after a restore from backup a count could repeat."""
    return secrets.token_hex(8)


def not_found() -> Problem:
    return Problem(404, "There is no webhook with this id.", "id")


def decode(stored: bytes) -> Subscription:
    """Raises a 503 for a newer format, which a newer replica may be serving, and a 409 for a damaged record."""
    try:
        version = json.loads(stored)["version"]
        if version <= STORED_FORMAT:
            return Subscription.model_validate_json(stored)
    except (ValueError, KeyError, TypeError):
        # Not chained: pydantic's message would quote the URL and the secret.
        raise Problem(409, "This webhook's record is damaged. Delete it and add it again.") from None
    raise TooNew("A webhook", f"format {version}")


class Subscriptions:
    def __init__(self, redis: Client, settings: Settings) -> None:
        self._redis = redis
        self._settings = settings
        self._cached: tuple[bytes | None, list[Subscription]] = (b"", [])

    async def all(self) -> list[Subscription]:
        """Oldest first, and never stale: a webhook hears of every event after its creation, on whichever replica."""
        version = await self._redis.get(VERSION)
        cached_version, found = self._cached
        if version != cached_version:
            found = []
            for webhook, stored in (await self._redis.hgetall(SUBSCRIPTIONS)).items():
                try:
                    found.append(decode(stored))
                except Problem as problem:
                    if problem.status == 503:
                        raise
                    log.error(problem.detail, extra={"webhook": webhook.decode()})
            found.sort(key=lambda subscription: (subscription.created_at, subscription.id))
            self._cached = version, found
        return found

    async def get(self, webhook: str) -> Subscription:
        if stored := await self._redis.hget(SUBSCRIPTIONS, webhook):
            return decode(stored)
        raise not_found()

    async def change(self, webhook: str, edit: Callable[[Subscription], Subscription]) -> Subscription:
        def edit_existing(old: Subscription | None) -> Subscription:
            if old is None:
                raise not_found()
            return edit(old)

        return await self.put(webhook, edit_existing)

    async def put(self, webhook: str, make: Callable[[Subscription | None], Subscription]) -> Subscription:
        """Store what `make` gives for the present record, asking again if another replica changed that meanwhile."""
        most = self._settings.max_webhooks
        while True:
            stored = await self._redis.hget(SUBSCRIPTIONS, webhook) or b""
            old = decode(stored) if stored else None
            new = make(old)
            if new == old:  # As at most starts with a configuration file, which then work on a full Redis too.
                return new
            new.version = STORED_FORMAT  # An older replica must not send it without the fields that it does not know.
            arguments = [webhook, stored, new.model_dump_json(), most, new_version(), WAKE_CHANNEL]
            result = await _SAVE.run(self._redis, [SUBSCRIPTIONS, VERSION], arguments, wait=self._settings)
            if result == b"saved":
                return new
            if result == b"full":
                raise Problem(409, f"There are already {most} webhooks (DRIFTWIRE_MAX_WEBHOOKS). Delete one first.")

"""Keeps the rules in Redis, and works out a new stream's settings from them."""

import logging
from collections.abc import Iterable
from typing import Any

import msgspec
from pydantic import ValidationError

from service.common.problems import Problem, TooNew, invalid
from service.settings.config_file import ConfigError
from service.settings.storage import StorageSettings
from service.storage import keys
from service.storage.connection import Client
from service.storage.grouping import Grouper
from service.storage.rules.rule import Rule
from service.storage.scripts import Script
from service.storage.streams.definition import StreamSettings
from service.storage.streams.series import Series, series_of

log = logging.getLogger(__name__)

FORMAT = 1
MAX_RULES = 1000

_PUT = Script("""
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 0 and redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[3]) then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
return 1
""")
_DELETE = Script("return redis.call('HDEL', KEYS[1], ARGV[1])")


def rules_in_file(tables: list[dict[str, Any]]) -> list[Rule]:
    rules: dict[str, Rule] = {}
    for number, table in enumerate(tables, 1):
        try:
            rule = Rule.model_validate({"id": f"file-{number}", **table, "from_file": True})
        except ValidationError as error:
            raise ConfigError(f"Rule {number} of the configuration file: {invalid(error.errors()[0]).detail}") from None
        if rules.setdefault(rule.id, rule) is not rule:
            raise ConfigError(f"Rule {number} of the configuration file: the id {rule.id!r} is taken.")
    return list(rules.values())


class RuleBook:
    """The file's rules are this process's own: taking one out of the file and restarting leaves nothing behind."""

    def __init__(self, redis: Client, settings: StorageSettings, from_file: list[Rule]) -> None:
        self._redis = redis
        self._settings = settings
        self._from_file = {rule.id: rule for rule in from_file}
        self._decoded: dict[bytes, Rule | None] = {}
        # Every new stream reads the rules afresh, so that one made on any replica holds at once.
        self._reading = Grouper(self._read_for)

    async def all(self) -> dict[str, Rule]:
        stored = await self._redis.hvals(keys.RULES)
        self._decoded = {text: self._decoded[text] if text in self._decoded else _decode(text) for text in stored}
        return {rule.id: rule for rule in self._decoded.values() if rule} | self._from_file

    async def put(self, rule: Rule) -> None:
        self._refuse_if_from_file(rule.id)
        stored = msgspec.json.encode({"format": FORMAT, "rule": rule.given()})
        if not await _PUT.run(self._redis, [keys.RULES], [rule.id, stored, MAX_RULES], self._settings):
            raise Problem(409, f"There are {MAX_RULES:,} rules already. Delete some first.")

    async def delete(self, identifier: str) -> bool:
        self._refuse_if_from_file(identifier)
        return bool(await _DELETE.run(self._redis, [keys.RULES], [identifier], self._settings))

    async def current(self) -> "Layers":
        return await self._reading.submit(None)

    async def settings_for(self, name: str, labels: dict[str, str] | None = None) -> StreamSettings:
        """What the rules say of a stream, which may exist with these labels."""
        return (await self.current()).settings_for(series_of(name, labels or {}))

    async def _read_for(self, readers: list[None]) -> list["Layers"]:
        return [Layers((await self.all()).values())] * len(readers)

    def _refuse_if_from_file(self, identifier: str) -> None:
        if identifier in self._from_file:
            raise Problem(409, "This rule comes from the configuration file. Change it there, and restart.", "id")


class Layers:
    """The rules at one moment."""

    def __init__(self, rules: Iterable[Rule]) -> None:
        self._rules = sorted(rules, key=lambda rule: (rule.precision, rule.id))
        self._layered: dict[tuple[str, ...], StreamSettings] = {}

    def settings_for(self, series: Series) -> StreamSettings:
        """A copy of the caller's own."""
        rules = [rule for rule in self._rules if rule.applies_to(series)]
        if (ids := tuple(rule.id for rule in rules)) not in self._layered:
            self._layered[ids] = _layered(rules)
        return self._layered[ids].model_copy()


def _layered(rules: list[Rule]) -> StreamSettings:
    """A later rule overrides an earlier one field by field, but labels add up."""
    settings = StreamSettings()
    for rule in rules:
        labels = settings.labels | rule.labels
        if rule.width not in (None, settings.width):
            settings.dimensions = settings.dimension_names = None
        settings = settings.overlaid(rule)
        settings.labels = labels
    return settings


def _decode(stored: bytes) -> Rule | None:
    try:
        record = msgspec.json.decode(stored)
        if record["format"] > FORMAT:
            raise TooNew("A rule", f"format {record['format']}")
        return Rule.model_validate(record["rule"], context="stored")
    except (ValueError, KeyError, TypeError) as error:
        log.error("A stored rule cannot be read and is left out: %s", error)
        return None

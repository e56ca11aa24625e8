"""A process's copy of the catalog, with the sets that lists are counted and filtered by.

Each use first asks every partition what has changed, so it is as fresh as Redis.
"""

import asyncio
from bisect import bisect_left, insort
from collections import defaultdict
from typing import Any

from service.storage import keys
from service.storage.connection import Client
from service.storage.grouping import Grouper
from service.storage.scripts import GroupedScript
from service.storage.streams.catalog import Entry, decode_members
from service.storage.streams.lua import lua

_FEW_NEW_NAMES = 2000


class Index:
    def __init__(self, redis: Client) -> None:
        self._redis = redis
        self._script = GroupedScript(redis, lua("catalog"), "no-writes")
        self._refreshing = Grouper(self._refresh_for)
        self._cursors = [("", "")] * keys.PARTITIONS
        self._in_partition: list[set[str]] = [set() for _ in range(keys.PARTITIONS)]
        self._sorted: list[str] = []
        self._added: set[str] = set()
        self.entries: dict[str, Entry] = {}
        self.texts: dict[str, str] = {}  # what a search looks through
        # By state, (key, value), (key,), "alarming", "incident", or "missed": silent, and watched for that.
        self._sets: dict[Any, set[str]] = defaultdict(set)

    async def refresh(self) -> None:
        await self._refreshing.submit(None)

    def having(self, trait: Any) -> set[str]:
        """Not to be changed."""
        return self._sets.get(trait) or set()

    def names(self, prefix: str = "") -> list[str]:
        """In order. Not to be changed."""
        if len(self._added) > _FEW_NEW_NAMES:
            self._sorted += self._added
            self._sorted.sort()
        else:
            for name in self._added:
                insort(self._sorted, name)
        self._added.clear()
        if not prefix:
            return self._sorted
        start = bisect_left(self._sorted, prefix)
        end = bisect_left(self._sorted, True, start, key=lambda name: not name.startswith(prefix))
        return self._sorted[start:end]

    async def _refresh_for(self, readers: list[None]) -> list[None]:
        asked = (
            self._script.submit(p, cursor, (keys.catalog(p), keys.catalog_changes(p)))
            for p, cursor in enumerate(self._cursors)
        )
        for partition, (outcome, last, token, size, changed) in enumerate(await asyncio.gather(*asked)):
            for name, member in changed:
                self._put(partition, name.decode(), next((entry for _, entry in decode_members([member])), None))
            if outcome != b"known" or size != len(self._in_partition[partition]):
                await self._read_whole(partition)
            self._cursors[partition] = last.decode(), token.decode()
            if len(changed) > 20:
                await asyncio.sleep(0)
        return readers

    async def _read_whole(self, partition: int) -> None:
        found = dict(decode_members(await self._redis.zrange(keys.catalog(partition), 0, -1)))
        for name in self._in_partition[partition] - found.keys():
            self._put(partition, name, None)
        for name, entry in found.items():
            self._put(partition, name, entry)

    def _put(self, partition: int, name: str, entry: Entry | None) -> None:
        if (old := self.entries.get(name)) == entry:
            return
        before, after = _traits(old), _traits(entry)
        for trait in before - after:
            self._sets[trait].discard(name)
            if not self._sets[trait]:
                del self._sets[trait]
        for trait in after - before:
            self._sets[trait].add(name)
        if entry is not None:
            self.entries[name], self.texts[name] = entry, "\0".join([name, *entry.labels.values()]).casefold()
            if old is None:
                self._in_partition[partition].add(name)
                self._added.add(name)
            return
        del self.entries[name], self.texts[name]
        self._in_partition[partition].discard(name)
        if name in self._added:
            self._added.discard(name)
        else:
            del self._sorted[bisect_left(self._sorted, name)]


def _traits(entry: Entry | None) -> set[Any]:
    if entry is None:
        return set()
    traits: set[Any] = {entry.state, *entry.labels.items(), *zip(entry.labels, strict=True)}
    if entry.open_alarm_time is not None:
        traits.add("alarming")
    if entry.incident:
        traits.add("incident")
    if entry.state == "silent" and entry.watched_for_silence:
        traits.add("missed")
    return traits

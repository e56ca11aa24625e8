"""Pages through records that lie in a hash of each partition, under ids that sort by time."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from service.storage.connection import Client

Item = TypeVar("Item")

_MOST_SCANNED = 20_000
_FILTERED_STEP = 500


@dataclass(frozen=True)
class Shelf(Generic[Item]):
    key: Callable[[int], str]  # A partition's hash.
    partition_in: Callable[[str], int | None]
    decode: Callable[[bytes], Item]

    async def find(self, redis: Client, identifier: str) -> Item | None:
        return (await self._read(redis, [identifier])).get(identifier)

    async def page(
        self, redis: Client, indexes: list[str], before: str, oldest: str, wanted: Callable[[Item], bool], limit: int
    ) -> tuple[list[Item], str | None]:
        """Newest first, with a cursor. A filter that few pass is given up after a while, to go on from there."""
        found: list[tuple[str, Item]] = []
        step, scanned = limit + 1, 0
        while scanned < _MOST_SCANNED:
            pipeline = redis.pipeline(transaction=False)
            for index in indexes:
                pipeline.zrevrangebylex(index, f"({before}", oldest, 0, step)
            identifiers = [name.decode() for name in islice(heapq.merge(*await pipeline.execute(), reverse=True), step)]
            items = await self._read(redis, identifiers)
            found += [(name, items[name]) for name in identifiers if name in items and wanted(items[name])]
            if len(found) > limit or len(identifiers) < step:
                return [item for _, item in found[:limit]], found[limit - 1][0] if found[limit:] else None
            before, scanned, step = identifiers[-1], scanned + step, max(step, _FILTERED_STEP)
        return [item for _, item in found], before

    async def _read(self, redis: Client, identifiers: list[str]) -> dict[str, Item]:
        """Without those that have been dropped."""
        groups = defaultdict(list)
        for identifier in identifiers:
            if (partition := self.partition_in(identifier)) is not None:
                groups[partition].append(identifier)
        pipeline = redis.pipeline(transaction=False)
        for partition, group in groups.items():
            pipeline.hmget(self.key(partition), group)
        return {
            identifier: self.decode(stored)
            for group, replies in zip(groups.values(), await pipeline.execute(), strict=True)
            for identifier, stored in zip(group, replies, strict=True)
            if stored
        }

"""Reads stored alarms."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from itertools import islice
from typing import Any

import msgspec

from service.storage import keys
from service.storage.alarms.ids import first_id_at, partition_in
from service.storage.connection import Client

Document = dict[str, Any]

_MOST_SCANNED = 20_000
_FILTERED_STEP = 500


async def find(redis: Client, identifier: str) -> Document | None:
    partition = partition_in(identifier)
    stored = None if partition is None else await redis.hget(keys.alarms(partition), identifier)
    return msgspec.json.decode(stored) if stored else None


async def page(
    redis: Client,
    stream: str | None,
    since: int | None,
    until: int | None,
    wanted: Callable[[Document], bool],
    cursor: str | None,
    limit: int,
) -> dict[str, Any]:
    """Newest first. A filter that few alarms pass is given up after a while, with a cursor to go on from."""
    indexes = [keys.StreamKeys(stream).alarm_ids] if stream else [keys.alarm_ids(p) for p in range(keys.PARTITIONS)]
    oldest = "-" if since is None else f"[{first_id_at(since)}"
    before = min(cursor or "z", "z" if until is None else first_id_at(until + 1))
    items: list[Document] = []
    step, scanned = limit + 1, 0
    while scanned < _MOST_SCANNED:
        identifiers = await _newest(redis, indexes, before, oldest, step)
        items += filter(wanted, await _documents(redis, identifiers))
        if len(items) > limit:
            return {"items": items[:limit], "next": items[limit - 1]["id"]}
        if len(identifiers) < step:
            return {"items": items, "next": None}
        before, scanned, step = identifiers[-1], scanned + step, max(step, _FILTERED_STEP)
    return {"items": items, "next": before}


async def _newest(redis: Client, indexes: list[str], before: str, oldest: str, count: int) -> list[str]:
    pipeline = redis.pipeline(transaction=False)
    for index in indexes:
        pipeline.zrevrangebylex(index, f"({before}", oldest, 0, count)
    merged = heapq.merge(*await pipeline.execute(), reverse=True)
    return [identifier.decode() for identifier in islice(merged, count)]


async def _documents(redis: Client, identifiers: list[str]) -> list[Document]:
    by_partition = defaultdict(list)
    for identifier in identifiers:
        if (partition := partition_in(identifier)) is not None:
            by_partition[partition].append(identifier)
    pipeline = redis.pipeline(transaction=False)
    for partition, group in by_partition.items():
        pipeline.hmget(keys.alarms(partition), group)
    # An alarm that was dropped between the two reads comes back empty.
    documents = [msgspec.json.decode(stored) for group in await pipeline.execute() for stored in group if stored]
    return sorted(documents, key=lambda document: document["id"], reverse=True)

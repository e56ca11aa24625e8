"""Reads stored alarms."""

from collections.abc import Callable
from typing import Any

import msgspec

from service.storage import keys
from service.storage.alarms.ids import first_id_at, partition_in
from service.storage.connection import Client
from service.storage.shelves import Shelf

Document = dict[str, Any]

_SHELF: Shelf[Document] = Shelf(keys.alarms, partition_in, msgspec.json.decode)

find = _SHELF.find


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
    items, following = await _SHELF.page(redis, indexes, before, oldest, wanted, limit)
    return {"items": items, "next": following}

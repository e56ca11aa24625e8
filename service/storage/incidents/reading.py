"""Reads stored incidents."""

from collections.abc import Callable

from service.storage import keys
from service.storage.alarms.ids import partition_in
from service.storage.connection import Client
from service.storage.incidents import record
from service.storage.incidents.ids import first_alarm
from service.storage.incidents.record import Record
from service.storage.shelves import Shelf

_SHELF = Shelf(record.records_key, lambda identifier: partition_in(first_alarm(identifier)), record.decode)

find = _SHELF.find


async def page(
    redis: Client, stream: str | None, only_open: bool, wanted: Callable[[Record], bool], cursor: str | None, limit: int
) -> tuple[list[Record], str | None]:
    """Newest first, and the cursor of the next page."""
    index = record.open_ids_key if only_open else record.ids_key
    indexes = [record.stream_ids_key(stream)] if stream else [index(p) for p in range(keys.PARTITIONS)]
    return await _SHELF.page(redis, indexes, cursor or "z", "-", wanted, limit)

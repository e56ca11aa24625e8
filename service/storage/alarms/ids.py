"""An alarm's id. Ids sort by time and then by index, and each tells in which partition its alarm is kept."""

import re

from service.storage.keys import PARTITIONS

PATTERN = "^alm_[0-9a-f]{35}$"
_TIME_OFFSET = 2**56  # keeps times since the year 1 positive


def alarm_id(time: int, index: int, incarnation: str, partition: int) -> str:
    return f"{first_id_at(time)}{index % 16**10:010x}{incarnation}{partition:02x}"


def first_id_at(time: int) -> str:
    """Sorts after every id of an earlier time, and before the rest."""
    return f"alm_{time + _TIME_OFFSET:015x}"


def partition_in(identifier: str) -> int | None:
    """None if no alarm can have this id."""
    valid = re.fullmatch(PATTERN, identifier) and int(identifier[-2:], 16) < PARTITIONS
    return int(identifier[-2:], 16) if valid else None

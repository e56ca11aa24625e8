"""What rows that came one at a time have changed in a stream's head since that was stored.

A kernel writes it, so it is laid out as a record: a checksum, the fields below, and then the head's newest rows. The
checksum runs on from the tail's, over those rows and then over the fields.
"""

import math
import struct
import zlib
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from service.storage.streams.head import Head

_FIELDS = {
    "first_index": "q",
    "next_index": "q",
    "last_time": "q",
    "last_seen": "q",
    "last_read": "q",  # 0 for never
    "step": "q",
    "warmup_remaining": "q",
    "last_value": "d",
    "usual_gap": "d",
    "statistic": "d",
    "threshold": "d",
    "lineage": "I",
    "tail_bytes": "I",
    "tail_checksum": "I",
}
PROGRESS = np.dtype([("checksum", "<I"), *((name, "<" + code) for name, code in _FIELDS.items())])
_PACKING = struct.Struct("<I" + "".join(_FIELDS.values()))
CHECKSUM_BYTES = 4


def pack_progress(head: "Head") -> bytes:
    """Of a stream of single numbers, with the checksum left at 0."""
    reading = head.reading
    times = head.last_time, head.last_seen, head.last_read or 0, head.step
    numbers = (
        head.last_value if isinstance(head.last_value, float | int) else math.nan,  # It may have been a label.
        head.usual_gap,
        reading.statistic,
        reading.threshold,
    )
    tail = head.lineage, head.tail_bytes, head.tail_checksum
    indices = head.first_index, head.next_index
    return _PACKING.pack(0, *indices, *times, reading.warmup_remaining, *numbers, *tail) + head.newest


def is_sound(progress: bytes) -> bool:
    if len(progress) < PROGRESS.itemsize:
        return False
    checksum, *_, tail_checksum = _PACKING.unpack_from(progress)
    of_rows = zlib.crc32(progress[PROGRESS.itemsize :], tail_checksum)
    return bool(checksum == zlib.crc32(progress[CHECKSUM_BYTES : PROGRESS.itemsize], of_rows))


def apply_progress(head: "Head", progress: bytes) -> None:
    reading = head.reading
    (
        _,
        head.first_index,
        head.next_index,
        head.last_time,
        head.last_seen,
        last_read,
        head.step,
        reading.warmup_remaining,
        head.last_value,
        head.usual_gap,
        reading.statistic,
        reading.threshold,
        head.lineage,
        head.tail_bytes,
        head.tail_checksum,
    ) = _PACKING.unpack_from(progress)
    head.last_read, head.newest = last_read or None, progress[PROGRESS.itemsize :]

"""What the lane does for each row, on a table with a seat for each stream."""

import zlib
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.monitor.rounds import NOWHERE
from service.common.names import MAX_NAME_LENGTH
from service.engine import journal, order, timers
from service.engine.batch import UNTIMED
from service.storage.streams.packing import LARGEST
from service.storage.streams.progress import PROGRESS
from service.storage.streams.rows import row_type

DECLINED, TAKEN, DUE = range(3)  # What became of a row. One that is DUE was taken, and needs a `Commit`.
RESULT = np.dtype([(name, "<i8") for name in ("fate", "next_index", "missing", "warmup_remaining")])

_ROW = np.dtype([(name, row_type(1)[name].base) for name in ("time", "statistic", "threshold", "values")])
ROW_BYTES, ROWS_AT, VERSION_BYTES = _ROW.itemsize, PROGRESS.itemsize, 16
MOST_ROWS = journal.NEWEST_BYTES // ROW_BYTES
VERSION_AT = ROWS_AT + MOST_ROWS * ROW_BYTES
TERMS = {
    "count": "<i8",  # of the rows
    "rows_checksum": "<i8",  # of the tail and those rows
    "kept": "<i8",  # the history's length
    "full_at": "<i8",  # the bytes of rows from which the journal has work
    "due_at": "<f8",  # the time from which the timer has to be moved
    "partition": "<i8",
    "name_bytes": "<i8",
    "place": "<i8",  # on the sheet that its version names, or 0
}
# It begins with the stream's progress, as that is stored.
SEAT = np.dtype(
    [
        *PROGRESS.descr,
        ("rows", _ROW, MOST_ROWS),
        ("version", "u1", VERSION_BYTES),
        ("line", "u1", VERSION_BYTES),  # the last that it is on, if it has a place on a sheet
        *TERMS.items(),
        ("name", "u1", 4 * MAX_NAME_LENGTH),
    ]
)
LINE_AT, NAME_AT = VERSION_AT + VERSION_BYTES, SEAT.itemsize - SEAT["name"].itemsize

_VALUE_BYTES = 8
_CRC_TABLE = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)], np.int64)


@kernel
def crc32(data: np.ndarray, start: int, end: int, checksum: int) -> int:
    """As zlib's."""
    checksum ^= 0xFFFFFFFF
    for position in range(start, end):
        checksum = _CRC_TABLE[(checksum ^ data[position]) & 0xFF] ^ (checksum >> 8)
    return checksum ^ 0xFFFFFFFF


@kernel
def admit(table: np.ndarray, seats: np.ndarray, times: np.ndarray, once: np.ndarray, now: int) -> None:
    """Fills in the server's time. A row whose time needs thought loses its seat."""
    for i in range(len(seats)):
        seat = table[seats[i]]
        if times[i] == UNTIMED:
            times[i] = now
        if times[i] < seat.last_time + once[i] or not order.is_routine(seat.last_time, times[i], seat.step, now):
            seats[i] = NOWHERE


@inline
def _append(seat: Any, raw: np.ndarray, step: Any, value: float, time: int) -> None:
    row, end = seat.rows[seat.count], ROWS_AT + (seat.count + 1) * ROW_BYTES
    row.time, row.statistic, row.values = time, step.statistic, value
    row.threshold = min(step.threshold, LARGEST)
    seat.rows_checksum = crc32(raw, end - ROW_BYTES, end, seat.rows_checksum)
    seat.lineage = crc32(raw, end - _VALUE_BYTES, end, np.int64(seat.lineage))  # type: ignore[arg-type]
    seat.count += 1
    seat.next_index += 1
    seat.first_index = max(seat.first_index, seat.next_index - seat.kept)
    seat.last_value, seat.last_time = value, time
    seat.statistic, seat.threshold, seat.warmup_remaining = step.statistic, step.threshold, step.warmup_remaining


@kernel
def store(
    table: np.ndarray, raw: np.ndarray, rows: tuple[np.ndarray, ...], steps: np.ndarray, now: int, results: np.ndarray
) -> None:
    """`raw` is the table as bytes. `results` comes with DUE for the rows that have findings."""
    seats, values, given, times = rows
    for i in range(len(seats)):
        seat, step, result = table[seats[i]], steps[i], results[i]
        if not step.taken:
            continue
        if given[i] != UNTIMED and times[i] > seat.last_time:
            seat.step = times[i] - seat.last_time
        # The catalog shows whether a stream is warming up.
        is_due = result.fate == DUE or now >= seat.due_at or (seat.warmup_remaining > 0) != (step.warmup_remaining > 0)
        _append(seat, raw[seats[i]], step, values[i], times[i])
        result.fate = DUE if is_due or seat.tail_bytes + seat.count * ROW_BYTES >= seat.full_at else TAKEN
        result.next_index, result.missing = seat.next_index, step.missing
        result.warmup_remaining = step.warmup_remaining
        if result.fate == TAKEN:
            timers.note_gap(seat, now)
            seat.last_read = seat.last_read if step.missing else now

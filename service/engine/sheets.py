"""Lays out the seats that took a row, for lua/rows.lua.

Of a partition's rows, those of streams that also came together the last time make one line of their sheet. The others
are written as records. When most are, or rows have to move on to the tails, all are, and they begin a new sheet.
"""

from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from service.engine.seat_kernels import (
    LINE_AT,
    MOST_ROWS,
    NAME_AT,
    ROW_BYTES,
    ROWS_AT,
    VERSION_AT,
    VERSION_BYTES,
    crc32,
)
from service.storage.streams.progress import CHECKSUM_BYTES

_FEWEST_ON_A_SHEET, _MOST_IN_A_PART = 4, 255  # A place is one byte.
_LENGTH_BYTES = 2
# `first`, `lined` and `end` are positions in the order of rows; the others are positions in the bytes.
PART = np.dtype([(name, "<i8") for name in ("partition", "first", "lined", "end", "records", "sheet", "line", "after")])


@kernel
def _put(out: np.ndarray, at: int, data: np.ndarray, start: int, length: int) -> int:
    target, source = out[at : at + length], data[start : start + length]
    for position in range(length):
        target[position] = source[position]
    return at + length


@inline
def _put_length(out: np.ndarray, at: int, length: int) -> int:
    out[at], out[at + 1] = length & 0xFF, length >> 8
    return at + _LENGTH_BYTES


@kernel
def _share_a_line(one: Any, other: Any) -> bool:
    same = one.place > 0 and other.place > 0
    for position in range(VERSION_BYTES):
        same &= one.line[position] == other.line[position] and one.version[position] == other.version[position]
    return bool(same)


@inline
def _sort_out(table: np.ndarray, seats: np.ndarray, rows: np.ndarray) -> int:
    """Moves the rows that can make a line to the end, and returns where they begin."""
    leader, lead = table[seats[rows[0]]], 0
    for row in rows:  # Boyer and Moore's vote finds the line that most are on, if there is one.
        if lead == 0:
            leader, lead = table[seats[row]], 1
        else:
            lead += 2 * _share_a_line(leader, table[seats[row]]) - 1
    lined = len(rows)
    for i in range(len(rows) - 1, -1, -1):
        seat = table[seats[rows[i]]]
        if _share_a_line(leader, seat):
            if seat.count == MOST_ROWS:
                return len(rows)
            lined -= 1
            rows[i], rows[lined] = rows[lined], rows[i]
    return lined if 2 * lined < len(rows) else len(rows)


@inline
def _put_record(out: np.ndarray, at: int, seat: Any, own: np.ndarray, version: np.ndarray) -> tuple[int, int]:
    """Also returns the bytes that go on to its tail. On a new sheet they do so early, to be in step from then on."""
    spills = seat.count == MOST_ROWS or (seat.place > 0 and 2 * seat.count > MOST_ROWS)
    spilled = spills * seat.count * ROW_BYTES
    if spills:
        seat.tail_bytes, seat.tail_checksum, seat.count = seat.tail_bytes + spilled, seat.rows_checksum, 0
    seat.checksum = crc32(own, CHECKSUM_BYTES, ROWS_AT, seat.rows_checksum)
    length = ROWS_AT + seat.count * ROW_BYTES
    at = _put(out, _put_length(out, at, seat.name_bytes), own, NAME_AT, seat.name_bytes)
    at = _put(out, at, own, VERSION_AT, VERSION_BYTES)
    at = _put(out, _put_length(out, at, VERSION_BYTES + 1 + length), version, 0, VERSION_BYTES)
    out[at] = seat.place
    at = _put(out, at + 1, own, 0, length)
    _put(own, VERSION_AT, version, 0, VERSION_BYTES)
    return _put(out, _put_length(out, at, spilled), own, ROWS_AT, spilled), spilled


@inline
def _put_line(out: np.ndarray, at: int, table: np.ndarray, raw: np.ndarray, seats: np.ndarray, rows: np.ndarray) -> int:
    end = at + len(rows)
    for i in range(len(rows)):
        seat, own = table[seats[rows[i]]], raw[seats[rows[i]]]
        seat.checksum, out[at + i] = crc32(own, CHECKSUM_BYTES, ROWS_AT, seat.rows_checksum), seat.place
        end = _put(out, _put(out, end, own, 0, ROWS_AT), own, ROWS_AT + (seat.count - 1) * ROW_BYTES, ROW_BYTES)
    return end


@kernel
def lay_out(
    table: np.ndarray,
    raw: np.ndarray,
    seats: np.ndarray,
    order: np.ndarray,
    version: np.ndarray,
    spills: np.ndarray,
    parts: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Returns the bytes and the number of parts. `order` goes through the seats by partition, and is rearranged.

    `spills` gets, in that order, the bytes of the rows that each sends on to its tail.
    """
    size = 0
    for number in seats:
        size += (
            3 * (_LENGTH_BYTES + VERSION_BYTES) + table[number].name_bytes + ROWS_AT + table[number].count * ROW_BYTES
        )
    out, at, first, count = np.empty(size, np.uint8), 0, 0, 0
    while first < len(order):
        part, partition, end = parts[count], table[seats[order[first]]].partition, first + 1
        while end < min(len(order), first + _MOST_IN_A_PART) and table[seats[order[end]]].partition == partition:
            end += 1
        lined = first + _sort_out(table, seats, order[first:end])
        # The round's version names the sheet, so a partition can begin only one.
        begins = lined == end >= first + _FEWEST_ON_A_SHEET and (count == 0 or parts[count - 1].partition != partition)
        part.partition, part.first, part.lined, part.end, part.records = partition, first, lined, end, at
        for i in range(first, lined):
            seat = table[seats[order[i]]]
            seat.place = (i - first + 1) * begins
            at, spills[i] = _put_record(out, at, seat, raw[seats[order[i]]], version)
        part.sheet = at
        if lined < end:
            at = _put(out, at, raw[seats[order[lined]]], VERSION_AT, 2 * VERSION_BYTES)
        part.line = at
        at = part.after = _put_line(out, at, table, raw, seats, order[lined:end])
        for row in order[first:end]:
            _put(raw[seats[row]], LINE_AT, version, 0, VERSION_BYTES)
        first, count = end, count + 1
    return out, count

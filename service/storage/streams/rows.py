"""Observations as stored: in packed chunks, and the newest as plain rows that can be joined end to end.

numbers: little-endian time (int64), statistic (float64), threshold (float32), and a float64 for each dimension
labels:  a line of JSON, [time, statistic, threshold, label]
"""

import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from service.storage.streams.head import Head
from service.storage.streams.packing import LARGEST, narrowed, pack_rows, unpack_rows

ONE_NUMBER = struct.Struct("<qdfd")
_PACKED = b"packed "  # starts a chunk's kind; those of format 1 hold plain rows
_LABEL_ROWS = msgspec.json.Decoder(tuple[int, float | None, float | None, str | int | None])
_encode_lines = msgspec.json.Encoder().encode_lines


@dataclass(slots=True)
class Rows:
    start: int
    times: Any  # a list or an int64 array
    values: Any  # a float64 array of shape (n, dimensions), or a list of labels
    statistics: np.ndarray
    thresholds: np.ndarray

    def __len__(self) -> int:
        return len(self.times)

    def between(self, start: int, end: int) -> "Rows":
        """Those of the rows whose index is in this range."""
        first = min(max(start - self.start, 0), len(self))
        part = slice(first, max(end - self.start, first))
        return Rows(
            self.start + first, self.times[part], self.values[part], self.statistics[part], self.thresholds[part]
        )


class Chunk(NamedTuple):
    start: int
    end: int
    kind: bytes
    checksum: int
    data: bytes


def kind_of(head: Head) -> bytes:
    return b"labels" if head.reading.takes_labels else b"numbers"


@cache
def row_type(dimensions: int) -> np.dtype[np.void]:
    return np.dtype([("time", "<i8"), ("statistic", "<f8"), ("threshold", "<f4"), ("values", "<f8", (dimensions,))])


def encode_rows(rows: Rows) -> bytes:
    times, values = rows.times, rows.values
    if isinstance(values, list):
        columns = map(int, times), rows.statistics.tolist(), rows.thresholds.tolist(), values
        return _encode_lines(list(zip(*columns, strict=True)))
    if values.size == 1:
        return ONE_NUMBER.pack(times[0], rows.statistics[0], min(rows.thresholds[0], LARGEST), values[0, 0])
    table = np.empty(len(times), row_type(values.shape[1]))
    table["time"] = times
    table["statistic"], table["threshold"], table["values"] = rows.statistics, narrowed(rows.thresholds), values
    return table.tobytes()


def extend_lineage(lineage: int, values: Any) -> int:
    """The same however the values were batched."""
    return zlib.crc32(_encode_lines(values) if isinstance(values, list) else values.tobytes(), lineage)


def chunk_fields(head: Head, rows: Rows) -> tuple[Any, ...]:
    """The arguments of XADD."""
    data = pack_rows(np.asarray(rows.times, np.int64), rows.values, rows.statistics, rows.thresholds)
    kind = _PACKED + kind_of(head)
    return f"{rows.start + len(rows)}-0", "start", rows.start, "kind", kind, "checksum", zlib.crc32(data), "rows", data


def join(start: int, parts: Sequence[tuple[Any, ...]]) -> Rows:
    """Of parts that are each the four columns."""
    times, values, statistics, thresholds = zip(*parts, strict=True)
    labels = isinstance(values[0], list)
    return Rows(
        start,
        np.concatenate(times),
        [label for part in values for label in part] if labels else np.concatenate(values),
        np.concatenate(statistics),
        np.concatenate(thresholds),
    )


def decode_rows(head: Head, entries: Sequence[Any], tail: bytes | None) -> Rows:
    """Joins entries of the history and, unless it is None, the tail. Only what follows the last damage is returned."""
    chunks = [_chunk(entry) for entry in entries]
    if tail is not None:
        checksum = zlib.crc32(head.newest, head.tail_checksum)
        chunks.append(Chunk(head.tail_start, head.next_index, kind_of(head), checksum, tail + head.newest))
    sound: list[Chunk] = []
    for chunk in reversed(chunks):
        if chunk is None or zlib.crc32(chunk.data) != chunk.checksum or (sound and chunk.end != sound[-1].start):
            break
        sound.append(chunk)
    parts = [columns(head, chunk.data, chunk.kind) for chunk in reversed(sound)] or [columns(head, b"")]
    return join(sound[-1].start if sound else head.next_index, parts)


def last_rows(head: Head, entries: Sequence[Any], tail_end: bytes, most: int) -> Rows:
    """From the newest chunks, and the end of the tail, which may be cut within a row."""
    if len(tail_end) >= head.tail_bytes:
        held = head.next_index - head.tail_start
        rows = decode_rows(head, entries if held < most else [], tail_end)
    elif head.reading.takes_labels:
        rows = decode_rows(head, [], None)
        with suppress(ValueError):
            rows = join(0, [columns(head, tail_end.partition(b"\n")[2] + head.newest)])
    else:
        rows = join(0, [columns(head, tail_end[len(tail_end) % row_type(head.dimensions).itemsize :] + head.newest)])
    return rows.between(rows.start + len(rows) - most, rows.start + len(rows))


def _chunk(entry: Any) -> Chunk | None:
    try:
        identifier, (_, start, _, kind, _, checksum, _, data) = entry
        return Chunk(int(start), int(identifier.partition(b"-")[0]), kind, int(checksum), data)
    except ValueError:
        return None


def columns(head: Head, data: bytes, kind: bytes | None = None) -> tuple[np.ndarray, Any, np.ndarray, np.ndarray]:
    """Times, values, statistics and thresholds. Values are as the stream takes them now, which old rows may predate."""
    kind = kind or kind_of(head)
    holds_labels = kind.endswith(b"labels")
    if kind.startswith(_PACKED):
        times, values, statistics, thresholds = unpack_rows(data, holds_labels)
    elif holds_labels:
        lines = _LABEL_ROWS.decode_lines(data)
        times, values = np.array([line[0] for line in lines], np.int64), [line[3] for line in lines]
        statistics = np.array([line[1] for line in lines], float)
        thresholds = narrowed(np.array([line[2] for line in lines], float))
    else:
        table = np.frombuffer(data, row_type(head.dimensions))
        times, values, statistics, thresholds = table["time"], table["values"], table["statistic"], table["threshold"]
    if holds_labels and not head.reading.takes_labels:
        values = np.array([None if isinstance(label, str) else label for label in values], float).reshape(-1, 1)
    elif head.reading.takes_labels and not holds_labels:
        values = [None if x != x else int(x) if x.is_integer() else str(x) for x in values[:, 0].tolist()]
    return times, values, statistics, thresholds

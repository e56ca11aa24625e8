"""Observations as stored. Rows of either kind can be joined end to end, so that Redis can append them.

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

_ONE_NUMBER = struct.Struct("<qdfd")
_LABEL_ROWS = msgspec.json.Decoder(tuple[int, float | None, float | None, str | int | None])
_encode_lines = msgspec.json.Encoder().encode_lines


@dataclass(slots=True)
class Rows:
    start: int
    times: Any  # in order; a list or an int64 array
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
        return _ONE_NUMBER.pack(times[0], rows.statistics[0], rows.thresholds[0], values[0, 0])
    table = np.empty(len(times), row_type(values.shape[1]))
    table["time"] = times[0] if times[0] == times[-1] else times
    table["statistic"], table["threshold"], table["values"] = rows.statistics, rows.thresholds, values
    return table.tobytes()


def extend_lineage(lineage: int, values: Any) -> int:
    """The same however the values were batched."""
    return zlib.crc32(_encode_lines(values) if isinstance(values, list) else values.tobytes(), lineage)


def chunk_fields(start: int, end: int, kind: bytes, checksum: int) -> tuple[Any, ...]:
    """The arguments of XADD, all but the rows themselves."""
    return f"{end}-0", "start", start, "kind", kind, "checksum", checksum, "rows"


def decode_rows(head: Head, entries: Sequence[Any], tail: bytes | None) -> Rows:
    """Joins entries of the history and, unless it is None, the tail. Only what follows the last damage is returned."""
    chunks = [_chunk(entry) for entry in entries]
    if tail is not None:
        chunks.append(Chunk(head.tail_start, head.next_index, kind_of(head), head.tail_checksum, tail))
    sound: list[Chunk] = []
    for chunk in reversed(chunks):
        if chunk is None or zlib.crc32(chunk.data) != chunk.checksum or (sound and chunk.end != sound[-1].start):
            break
        sound.append(chunk)
    parts = [_decode(chunk.kind, chunk.data, head) for chunk in reversed(sound)] or [_decode(kind_of(head), b"", head)]
    times, values, statistics, thresholds = zip(*parts, strict=True)
    return Rows(
        sound[-1].start if sound else head.next_index,
        np.concatenate(times),
        [label for part in values for label in part] if head.reading.takes_labels else np.concatenate(values),
        np.concatenate(statistics),
        np.concatenate(thresholds),
    )


def last_values(head: Head, data: bytes, most: int) -> list[Any]:
    """The newest labels, or values of the first dimension, in rows whose oldest may be cut."""
    if not head.reading.takes_labels:
        row = row_type(head.dimensions)
        length = min(len(data) // row.itemsize, most) * row.itemsize
        return list(np.frombuffer(data[len(data) - length :], row)["values"][:, 0].tolist())
    labels = []
    with suppress(ValueError):
        for line in data.splitlines()[::-1][:most]:
            labels.append(_LABEL_ROWS.decode(line)[-1])
    return labels[::-1]


def _chunk(entry: Any) -> Chunk | None:
    try:
        identifier, (_, start, _, kind, _, checksum, _, data) = entry
        return Chunk(int(start), int(identifier.partition(b"-")[0]), kind, int(checksum), data)
    except ValueError:
        return None


def _decode(kind: bytes, data: bytes, head: Head) -> tuple[np.ndarray, Any, np.ndarray, np.ndarray]:
    """Values come out as the stream takes them now, which its older rows may predate."""
    values: Any
    if kind == b"numbers":
        table = np.frombuffer(data, row_type(head.dimensions))
        values = table["values"]
        if head.reading.takes_labels:
            values = [None if x != x else int(x) if x.is_integer() else str(x) for x in values[:, 0].tolist()]
        return table["time"], values, table["statistic"], table["threshold"]
    lines = _LABEL_ROWS.decode_lines(data)
    times, statistics, thresholds, values = ([line[column] for line in lines] for column in range(4))
    if not head.reading.takes_labels:
        values = np.array([None if isinstance(label, str) else label for label in values], float).reshape(-1, 1)
    return np.array(times, np.int64), values, np.array(statistics, float), np.array(thresholds, np.float32)

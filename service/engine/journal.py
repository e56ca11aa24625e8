"""Writes a stream's observations and snapshots.

The history is also the log: a monitor is restored from its last snapshot and the rows after it. The newest rows ride in
the head, or in the progress since, so that most commits write nothing else. From there they move to the tail, which is
packed into a chunk when it has grown.
"""

import secrets
import zlib

from service.engine.commit import Commit
from service.engine.stream import Stream
from service.storage.streams.head import FORMAT, Head, encode_head
from service.storage.streams.packing import pack_bytes
from service.storage.streams.rows import Rows, chunk_fields, columns, encode_rows, join

# Format 1 has its version in this hash. A server that knows only that format must find it changed.
FORMAT_FIELDS = "format", FORMAT, "version", "-"
NEWEST_BYTES = 448
_TAIL_BYTES, _TAIL_SPREAD = 6 * 1024, 2 * 1024
_CHUNK_VALUES = 2048
# A snapshot is due when replaying the rows since the last would take this long, or mean reading this many values.
_REPLAY_SECONDS = 0.02
_REPLAY_VALUES = 16_384
# Sooner where rows come one by one, and so streams by the thousand; and where they have just had to be replayed.
_REPLAY_SINGLE_ROWS = 768
_REPLAYED_ROWS = 256


def append(commit: Commit, rows: Rows, default_history: int) -> None:
    """Stores rows that end at the head's `next_index`."""
    stream = commit.stream
    head = stream.head
    commit.changed = True
    head.first_index = max(head.first_index, head.next_index - stream.history_length(default_history))
    if len(rows) * (20 + 8 * head.dimensions) < _TAIL_BYTES or head.reading.pending:
        head.newest += encode_rows(rows)
        return tend(commit, len(rows) == 1)
    if _needs_snapshot(stream, _REPLAY_VALUES):
        snapshot(commit)
    seal(commit, rows)


def tend(commit: Commit, one_by_one: bool) -> None:
    """Moves rows on from the head and from the tail, and saves the monitor, as each is due."""
    stream = commit.stream
    head = stream.head
    if head.reading.pending:
        # Rows that the detector has yet to see stay in the tail, where their statistics can be filled in.
        return _extend_tail(commit)
    full = head.tail_bytes + len(head.newest) >= _tail_room(head)
    if _needs_snapshot(stream, _REPLAY_SINGLE_ROWS if full and one_by_one else _REPLAY_VALUES):
        snapshot(commit)
    if full:
        seal(commit)
    elif 2 * len(head.newest) >= NEWEST_BYTES:
        _extend_tail(commit)


def full_at(stream: Stream) -> int:
    """The bytes of rows in the tail and the head from which `tend` has more to do than move them on."""
    return 0 if _needs_snapshot(stream, _REPLAY_VALUES) else _tail_room(stream.head)


def save_head(commit: Commit) -> None:
    commit.add("HSET", commit.stream.keys.state, "head", data := encode_head(commit.stream.head))
    commit.size += len(data)


def snapshot(commit: Commit) -> None:
    stream = commit.stream
    assert stream.detection is not None
    data = pack_bytes(stream.detection.dump())
    stream.snapshot_id, stream.replayed = secrets.token_hex(8), 0
    stream.head.snapshot_index = stream.position
    fields = "snapshot", data, "snapshot_id", stream.snapshot_id, "snapshot_index", stream.position
    commit.add("HSET", stream.keys.state, *fields)
    commit.size += len(data)


def save_learned(commit: Commit) -> None:
    """Of a monitor that may now wait for a threshold. The rows that it has learned leave the tail, which would."""
    snapshot(commit)
    if commit.stream.position == commit.stream.head.next_index:
        seal(commit)


def seal(commit: Commit, more: Rows | None = None) -> None:
    """Packs the tail, the head's rows and these after them into chunks."""
    stream = commit.stream
    head, tail = stream.head, stream.tail
    assert tail is not None
    parts = [] if more is None else [(more.times, more.values, more.statistics, more.thresholds)]
    start = head.next_index if more is None else more.start
    if start > head.tail_start and zlib.crc32(tail) == head.tail_checksum:
        start, parts = head.tail_start, [columns(head, bytes(tail) + head.newest), *parts]
    drop_tail(commit)
    head.tail_start = head.next_index
    if not parts:
        return
    rows, oldest = join(start, parts), min(head.first_index, head.snapshot_index)
    start = max(start, min(oldest, head.next_index - 1))
    # Of equal length, so that none is too short to pack well.
    count = -(-(head.next_index - start) * head.dimensions // _CHUNK_VALUES)
    length = -(-(head.next_index - start) // count)
    for first in range(start, head.next_index, length):
        fields = chunk_fields(head, rows.between(first, first + length))
        commit.call("add_chunk", (stream.keys.history,), fields)
        commit.size += len(fields[-1])
    if oldest:
        commit.add("XTRIM", stream.keys.history, "MINID", oldest + 1)


def drop_tail(commit: Commit) -> None:
    """With the head's rows. They must be stored again in the same commit."""
    stream = commit.stream
    head = stream.head
    if head.tail_bytes or stream.tail:
        commit.add("UNLINK", stream.keys.tail)
    stream.tail, head.newest, head.tail_bytes, head.tail_checksum = bytearray(), b"", 0, 0


def _tail_room(head: Head) -> int:
    """Streams that began together fill their tails at different times."""
    return _TAIL_BYTES + int(head.incarnation, 16) % _TAIL_SPREAD


def _needs_snapshot(stream: Stream, most_values: int) -> bool:
    head = stream.head
    assert stream.detection is not None
    unsaved = head.next_index - head.snapshot_index
    return (
        unsaved * head.dimensions > most_values
        or unsaved * head.reading.tick_cost > _REPLAY_SECONDS
        or unsaved > max(head.next_index - head.first_index, _REPLAYED_ROWS)
        or stream.replayed > _REPLAYED_ROWS
        or stream.detection.in_child
        or not stream.snapshot_id
    )


def _extend_tail(commit: Commit) -> None:
    stream = commit.stream
    head = stream.head
    data, head.newest = head.newest, b""
    assert stream.tail is not None
    stream.tail += data
    commit.add("APPEND", stream.keys.tail, data)
    commit.size += len(data)
    head.tail_bytes += len(data)
    head.tail_checksum = zlib.crc32(data, head.tail_checksum)

"""Writes a stream's observations and snapshots.

The history is also the log: a detector is rebuilt from its last snapshot and the rows after it. New rows are appended
to the tail, which becomes a chunk of the history when it has grown.
"""

import secrets
import zlib

from service.engine.commit import Commit
from service.engine.detection import Detection
from service.storage.streams.rows import Rows, chunk_fields, encode_rows, kind_of

_TAIL_BYTES = 8 * 1024
_CHUNK_VALUES = 2048
_MOST_HISTORY_VALUES = 2_000_000
# A snapshot is due when replaying the rows since the last would take this long, or mean reading this many values.
_REPLAY_SECONDS = 0.02
_REPLAY_VALUES = 16_384


def append(commit: Commit, rows: Rows, default_history: int) -> None:
    """Stores rows that end at the head's `next_index`."""
    stream = commit.stream
    head = stream.head
    kept = min(stream.settings.history or default_history, _MOST_HISTORY_VALUES // head.dimensions)
    if head.next_index - kept > head.first_index:
        head.first_index = head.next_index - kept
    assert stream.detection is not None
    if head.reading.pending:
        # Rows that the detector has yet to see stay in the tail, where their statistics can be filled in.
        return _extend_tail(commit, rows)

    unsaved = head.next_index - head.snapshot_index
    slow_to_replay = unsaved * head.reading.tick_cost > _REPLAY_SECONDS or unsaved * head.dimensions > _REPLAY_VALUES
    if slow_to_replay or unsaved > kept or stream.detection.in_child or not stream.snapshot_id:
        snapshot(commit, stream.detection)

    if len(rows) * (20 + 8 * head.dimensions) < _TAIL_BYTES:
        _extend_tail(commit, rows)
        if head.tail_bytes < _TAIL_BYTES:
            return
        seal_tail(commit, head.next_index)
    else:
        seal_tail(commit, rows.start)
        _add_chunks(commit, rows)
    commit.add("XTRIM", stream.keys.history, "MINID", min(head.first_index, head.snapshot_index) + 1)


def snapshot(commit: Commit, detection: Detection) -> None:
    stream = commit.stream
    data = detection.dump()
    stream.snapshot_id = secrets.token_hex(8)
    stream.head.snapshot_index = stream.position
    fields = "snapshot", data, "snapshot_id", stream.snapshot_id, "snapshot_index", stream.position
    commit.add("HSET", stream.keys.state, *fields)
    commit.size += len(data)


def save_rebuilt(commit: Commit, detection: Detection) -> None:
    """The rows that a rebuilt monitor has learned leave the tail, where they would be examined again."""
    snapshot(commit, detection)
    if commit.stream.position == commit.stream.head.next_index:
        seal_tail(commit, commit.stream.position)


def seal_tail(commit: Commit, end: int) -> None:
    """Makes a chunk of the tail, which holds the rows up to `end`."""
    head, keys = commit.stream.head, commit.stream.keys
    if end > head.tail_start:
        fields = chunk_fields(head.tail_start, end, kind_of(head), head.tail_checksum)
        commit.call("seal", (keys.tail, keys.history), fields)
    head.tail_start, head.tail_bytes, head.tail_checksum = end, 0, 0


def drop_tail(commit: Commit) -> None:
    """Its rows must be appended again in the same commit."""
    head = commit.stream.head
    commit.add("DEL", commit.stream.keys.tail)
    head.tail_bytes = head.tail_checksum = 0


def _extend_tail(commit: Commit, rows: Rows) -> None:
    head, data = commit.stream.head, encode_rows(rows)
    commit.add("APPEND", commit.stream.keys.tail, data)
    commit.size += len(data)
    head.tail_bytes += len(data)
    head.tail_checksum = zlib.crc32(data, head.tail_checksum)


def _add_chunks(commit: Commit, rows: Rows) -> None:
    head = commit.stream.head
    length = _CHUNK_VALUES // head.dimensions
    for start in range(max(rows.start, min(head.first_index, head.snapshot_index)), head.next_index, length):
        chunk = rows.between(start, start + length)
        data = encode_rows(chunk)
        fields = chunk_fields(start, start + len(chunk), kind_of(head), zlib.crc32(data))
        commit.add("XADD", commit.stream.keys.history, *fields, data)
        commit.size += len(data)
    head.tail_start = head.next_index

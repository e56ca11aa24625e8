"""What happens to a stream as time passes: it falls silent, it expires, or its threshold becomes ready."""

from typing import Any

from detectors.monitor.durations import microseconds, spoken
from detectors.monitor.pace import options_at
from service.common.times import SECOND, optional_time
from service.engine import journal, lifecycle
from service.engine.commit import Commit
from service.engine.context import Context
from service.engine.examine import examine
from service.engine.stream import Stream
from service.storage import keys
from service.storage.streams.head import Head
from service.storage.streams.history import read_rows

_GAPS_TO_SILENCE = 10
_GAPS_TO_FADE = 20
_LEAST_SILENCE = 300 * SECOND
_GRACE_AFTER_OUTAGE = 60 * SECOND
_PENDING_POLL = SECOND // 2


def note_arrival(commit: Commit, times: Any) -> None:
    stream = commit.stream
    head = stream.head
    if head.silent:
        quiet_since = head.last_seen or head.created
        summary = f"{stream.name} is sending again after {spoken((commit.now - quiet_since) / SECOND)} of silence"
        _announce(commit, "stream.resumed", summary)
        head.silent = False
    if head.last_seen is None:
        head.usual_gap = (times[-1] - times[0]) / len(times)
    else:
        # The longest recent gap, so that a sender that works in bursts is not silent between them. It fades with time,
        # and one outage raises it only so far.
        gap = commit.now - head.last_seen
        head.usual_gap = float(max(min(gap, _usual_silence(head)), head.usual_gap - gap / _GAPS_TO_FADE))
    head.last_seen = commit.now


def schedule(context: Context, commit: Commit) -> None:
    """Keeps the stream's timer no later than its next deadline."""
    stream = commit.stream
    head = stream.head
    due, expiry = _silence_deadline(context, stream), _expiry_deadline(context, stream)
    if expiry is not None and (due is None or expiry < due):
        due = expiry
    if head.reading.pending:
        due = commit.now + _PENDING_POLL
    if due is None:
        return
    # A timer that rings early is only set again, so a busy stream moves its own just before it would ring.
    if (
        head.timer is None
        or due < head.timer
        or (head.timer - commit.now < (due - commit.now) // 2 and not head.reading.pending)
    ):
        head.timer = due
        commit.add("ZADD", keys.timers(stream.keys.partition), due, stream.name)


async def ring(context: Context, commit: Commit) -> None:
    """Does whatever is due."""
    stream = commit.stream
    commit.add("ZREM", keys.timers(stream.keys.partition), stream.name)
    stream.head.timer = None
    if (expiry := _expiry_deadline(context, stream)) is not None and expiry <= commit.now:
        return lifecycle.delete(commit)
    if (silence := _silence_deadline(context, stream)) is not None and silence <= commit.now:
        stream.head.silent = True
        length = spoken((commit.now - (stream.head.last_seen or stream.head.created)) / SECOND)
        _announce(commit, "stream.silent", f"{stream.name} has sent nothing for {length}")


async def ready_curve(context: Context, stream: Stream) -> Any:
    """The curve that the stream's detector waits for, if it has come."""
    if not (pending := stream.head.reading.pending):
        return None
    return await context.simulations.curve(pending, options_at(stream.settings.detector), stream.head.dimensions)


async def catch_up(context: Context, commit: Commit) -> None:
    """Gives the detector its threshold, and then all that was stored while it waited."""
    stream = commit.stream
    head, detection = stream.head, stream.detection
    if not (curve := await ready_curve(context, stream)):
        return
    assert detection is not None
    await detection.use_curve(curve)
    head.reading = detection.reading
    unannounced, head.unannounced = head.unannounced, []
    stream.snapshot_id = ""
    stored = await read_rows(context.redis, stream.name, stream.position, head.next_index + 1)
    # If the rows are not these, another writer has been at work, and this commit will be refused.
    if stored and len(waiting := stored.rows.between(stream.position, head.next_index)):
        findings = await examine(
            context, commit, waiting.times, waiting.values, lambda i: not any(a <= i < b for a, b in unannounced)
        )
        journal.drop_tail(commit)
        journal.append(commit, findings.rows, context.settings.history_length)
        commit.counts = 0, 0, 0, len(findings.alarms)
    else:
        journal.snapshot(commit, detection)


def _announce(commit: Commit, kind: str, summary: str) -> None:
    stream = commit.stream
    data = {"stream": stream.name, "last_seen": optional_time(stream.head.last_seen), "summary": summary}
    commit.announce(kind, data, notify=stream.settings.silent_after is not None)


def _silence_deadline(context: Context, stream: Stream) -> int | None:
    head, after = stream.head, stream.settings.silent_after
    if head.silent or after == "never" or (after is None and head.last_seen is None):
        return None
    length = _usual_silence(head) if after is None else microseconds(after)
    return _deadline(context, stream, length)


def _usual_silence(head: Head) -> int:
    return max(_LEAST_SILENCE, int(_GAPS_TO_SILENCE * head.usual_gap))


def _expiry_deadline(context: Context, stream: Stream) -> int | None:
    after = stream.settings.expire_after or context.settings.expire_after
    return None if after is None or after == "never" else _deadline(context, stream, microseconds(after))


def _deadline(context: Context, stream: Stream, length: int) -> int:
    """When the stream will have been quiet for so long, and its sender has had time to notice that we are back."""
    quiet_since = stream.head.last_seen or stream.head.created
    return max(quiet_since + length, context.listening_since[stream.keys.partition] + min(length, _GRACE_AFTER_OUTAGE))

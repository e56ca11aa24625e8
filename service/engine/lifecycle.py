"""Creates, configures, restarts and deletes a stream, each within one commit."""

import secrets

from detectors.monitor.settings import MonitorSettings
from service.common.problems import Problem
from service.engine import incidents, journal, listing
from service.engine.births import Birth
from service.engine.commit import Commit
from service.engine.context import Context
from service.engine.detection import Detection
from service.engine.examine import examine_waiting
from service.engine.raising import trim_alarms
from service.engine.stream import NO_SNAPSHOT
from service.storage import keys
from service.storage.streams.definition import StreamSettings
from service.storage.streams.head import Head


async def create(context: Context, commit: Commit, birth: Birth, dimensions: int) -> None:
    """The census has admitted it."""
    stream = commit.stream
    stream.settings = birth.settings
    stream.head = Head(secrets.token_hex(4), commit.now, dimensions, first_guess=birth.first_guess)
    stream.head.reading.guesses, stream.tail = birth.guesses, bytearray()
    if stream.has_remains:
        _purge(commit)
    if await _begin(context, commit):
        stream.snapshot_id = NO_SNAPSHOT + stream.head.incarnation
    encoded = birth.settings.encode()
    fields = "settings", encoded, "snapshot_id", stream.snapshot_id, *journal.FORMAT_FIELDS
    commit.add("HSET", stream.keys.state, *fields)
    commit.size += len(encoded)
    if not stream.snapshot_id:
        journal.snapshot(commit)
    commit.announce("stream.created", {})


async def configure(context: Context, commit: Commit, given: StreamSettings) -> None:
    """What was learned can be kept only in a change that `detects`."""
    stream = commit.stream
    old = stream.settings if stream.exists else await context.rules.settings_for(stream.name, given.labels)
    new = old.overlaid(given)
    dimensions = new.width or (stream.head.dimensions if stream.exists else 1)
    if new.dimension_names and len(new.dimension_names) != dimensions:
        raise Problem(
            422, f"dimension_names should have a name for each of the {dimensions} dimensions.", "dimension_names"
        )
    if not stream.exists:
        if not await context.census.admit(1):
            raise context.census.refusal()
        return await create(context, commit, Birth(new), dimensions)
    if new.encode() == old.encode():
        return

    head = stream.head
    if dimensions != head.dimensions and head.next_index:
        detail = f"The stream holds observations of {head.dimensions} dimension(s), not {dimensions}. Delete it first."
        raise Problem(409, detail, "dimensions")
    stream.settings = new
    concerns_monitor = any(getattr(new, name) != getattr(old, name) for name in MonitorSettings.model_fields)
    if dimensions != head.dimensions or (concerns_monitor and not await _retune(context, commit)):
        head.dimensions = dimensions
        await restart(context, commit)
    if new.silent_after != old.silent_after:
        head.silent = False  # to be judged afresh
    commit.add("HSET", stream.keys.state, "settings", new.encode())
    commit.listed = None


async def restart(context: Context, commit: Commit) -> None:
    """Starts a new detector at the next observation. History, alarms and indices go on."""
    stream = commit.stream
    incidents.end(commit, "its detection was restarted")
    if stream.tail is None:
        stream.tail = bytearray(await context.redis.get(stream.keys.tail) or b"")
    journal.seal(commit)
    await _begin(context, commit)
    journal.snapshot(commit)
    commit.add("HDEL", stream.keys.state, "damage")


async def _begin(context: Context, commit: Commit) -> bool:
    """Returns whether the same monitor can be made again from the settings alone."""
    stream = commit.stream
    head = stream.head
    detection = Detection(context.runners, stream.settings)
    await detection.create(head.dimensions, head.next_index, head.reading.guesses, head.first_guess)
    stream.detection = detection
    from_settings = not detection.reading.pending and not detection.in_child
    await context.simulations.supply(detection, stream.settings, head.dimensions)
    head.reading, head.unannounced = detection.reading, []
    stream.position = head.origin = head.next_index
    stream.lineage, stream.ready = head.lineage, True
    return from_settings


async def _retune(context: Context, commit: Commit) -> bool:
    """Gives the monitor the stream's new settings, if it can take them and keep what it has learned."""
    stream = commit.stream
    head, detection = stream.head, stream.detection
    if detection is None or not stream.ready or not await detection.reconfigure(stream.settings):
        return False
    await context.simulations.supply(detection, stream.settings, head.dimensions)
    was_pending, head.reading = head.reading.pending, detection.reading
    if was_pending and not head.reading.pending:
        await examine_waiting(context, commit)
    else:
        journal.save_learned(commit)
    return True


def delete(commit: Commit) -> None:
    stream = commit.stream
    commit.deletes = True
    incidents.end(commit, "the stream was deleted")
    _purge(commit)
    listing.remove_entry(commit)
    commit.add("ZREM", keys.timers(stream.keys.partition), stream.name)
    commit.announce("stream.deleted", {})


def _purge(commit: Commit) -> None:
    own = commit.stream.keys
    trim_alarms(commit, None, 0)
    incidents.purge(commit)
    commit.call("unlink", (own.state, own.tail, own.history, own.alarm_ids, own.replies, own.reply_order), ())

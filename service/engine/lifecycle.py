"""Creates, configures, restarts and deletes a stream, each within one commit."""

import secrets

from detectors.monitor.pace import options_at
from service.common.problems import Problem
from service.engine import incidents, journal, listing
from service.engine.commit import Commit
from service.engine.context import Context
from service.engine.detection import Detection
from service.engine.raising import trim_alarms
from service.storage import keys
from service.storage.streams.definition import StreamSettings
from service.storage.streams.head import Head


async def create(context: Context, commit: Commit, settings: StreamSettings, dimensions: int) -> None:
    stream = commit.stream
    stream.settings = settings
    stream.head = Head(secrets.token_hex(4), commit.now, dimensions)
    _purge(commit)  # A Redis that evicts keys may have left parts of an earlier stream of this name.
    await restart(context, commit)
    await context.census.admit()
    commit.add("HSET", stream.keys.state, "settings", settings.encode())
    commit.announce("stream.created", {})
    commit.relist = True


async def configure(context: Context, commit: Commit, given: StreamSettings) -> None:
    stream = commit.stream
    old = stream.settings if stream.exists else await context.rules.settings_for(stream.name, given.labels)
    new = old.overlaid(given)
    dimensions = new.width or (stream.head.dimensions if stream.exists else 1)
    if new.dimension_names and len(new.dimension_names) != dimensions:
        raise Problem(
            422, f"dimension_names should have a name for each of the {dimensions} dimensions.", "dimension_names"
        )
    if not stream.exists:
        return await create(context, commit, new, dimensions)
    if new.encode() == old.encode():
        return

    head = stream.head
    if dimensions != head.dimensions and head.next_index:
        detail = f"The stream holds observations of {head.dimensions} dimension(s), not {dimensions}. Delete it first."
        raise Problem(409, detail, "dimensions")
    stream.settings = new
    if new.detector != old.detector or dimensions != head.dimensions:
        head.dimensions = dimensions
        await restart(context, commit)
    if new.silent_after != old.silent_after:
        head.silent = False  # to be judged afresh
    commit.add("HSET", stream.keys.state, "settings", new.encode())
    commit.relist = True


async def restart(context: Context, commit: Commit) -> None:
    """Starts a new detector at the next observation. History, alarms and indices go on."""
    stream = commit.stream
    head = stream.head
    incidents.end(commit, "its detection was restarted")
    detection = Detection(context.runners, stream.settings)
    await detection.create(head.dimensions, head.next_index)
    options = options_at(stream.settings.detector)
    pending = detection.reading.pending
    if pending and (curve := await context.simulations.curve(pending, options, head.dimensions)):
        await detection.use_curve(curve)

    journal.seal_tail(commit, head.next_index)
    head.reading, head.unannounced = detection.reading, []
    stream.detection, stream.lineage = detection, head.lineage
    stream.position = head.origin = head.next_index
    journal.snapshot(commit, detection)
    commit.add("HDEL", stream.keys.state, "damage")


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
    for key in (own.state, own.tail, own.history, own.alarm_ids, own.replies, own.reply_order):
        commit.add("UNLINK", key)

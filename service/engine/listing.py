"""Keeps a stream's entry in the catalog, as part of a commit."""

import msgspec

from service.engine.commit import Commit
from service.storage import keys
from service.storage.streams.catalog import Entry


def write_entry(commit: Commit) -> None:
    stream = commit.stream
    head, settings = stream.head, stream.settings
    alarm_time = head.ledger.last_notable_time if head.open_alarm else None
    watched = settings.silent_after is not None
    entry = Entry(head.state, settings.labels, alarm_time, head.muted_until, watched, head.planned_mute)
    remove_entry(commit)
    # Names hold no control characters, so members sort by name.
    commit.add(
        "ZADD", keys.catalog(stream.keys.partition), 0, b"%s\0%s" % (stream.name.encode(), msgspec.json.encode(entry))
    )


def remove_entry(commit: Commit) -> None:
    name = commit.stream.name.encode()
    commit.add("ZREMRANGEBYLEX", keys.catalog(commit.stream.keys.partition), b"[%s\0" % name, b"(%s\1" % name)

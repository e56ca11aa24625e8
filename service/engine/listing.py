"""Keeps a stream's entry in the catalog, as part of a commit."""

import secrets

import msgspec

from service.engine.commit import Commit
from service.storage import keys
from service.storage.streams.catalog import Entry

_CHANGES_KEPT = 500  # A reader that is further behind reads the whole partition again.


def write_entry(commit: Commit) -> None:
    stream = commit.stream
    head, settings = stream.head, stream.settings
    entry = Entry(
        head.state,
        settings.labels,
        head.open_alarm_time if head.open_alarm else None,
        head.muted_until,
        settings.silent_after is not None,
        head.planned_mute,
        head.ledger.incidents.severity,
    )
    member = b"%s\0%s" % (stream.encoded_name, msgspec.json.encode(entry))
    remove_entry(commit)
    commit.add("ZADD", keys.catalog(stream.partition), 0, member)
    commit.size += len(member)


def remove_entry(commit: Commit) -> None:
    name, partition = commit.stream.encoded_name, commit.stream.partition
    # Names hold no control characters, so members sort by name.
    commit.add("ZREMRANGEBYLEX", keys.catalog(partition), b"[%s\0" % name, b"(%s\1" % name)
    commit.add("XADD", keys.catalog_changes(partition), "MAXLEN", "~", _CHANGES_KEPT, "*", secrets.token_hex(4), name)

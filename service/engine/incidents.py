"""Stores a stream's incidents and announces them, as part of a commit on the stream."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from msgspec.structs import replace
from redis.exceptions import ResponseError

from detectors.monitor.incidents import Incident, Key, Turn
from detectors.monitor.incidents.casebook import closed
from service.common.times import parse_time
from service.engine.commit import Commit
from service.storage.connection import Client
from service.storage.incidents import reading, record
from service.storage.incidents.record import Record
from service.storage.streams.series import title

KEPT = 200  # Incidents of one stream.


def take(commit: Commit, turns: list[Turn], alarms: list[dict[str, Any]], notifies: Callable[[int], bool]) -> None:
    """What a batch did to the stream's incidents. `notifies` takes an index."""
    head = commit.stream.head
    book = head.ledger.incidents
    by_index = {alarm["index"]: alarm for alarm in alarms}
    for event, index, incident in turns:
        if event == "opened":
            book.started, book.told = parse_time(by_index[index]["change_time"], "change_time"), "no"
        stored = _store(commit, _record(commit, incident))
        if event == "resolved":
            _announce_end(commit, stored)
        elif book.told == "no" and incident.reason is None:
            # Of one that began in loaded history, people hear with its first live page.
            is_page = event != "joined" or not (by_index[index]["routine"] or by_index[index]["recovery"])
            if is_page and notifies(index):
                _announce_start(commit, stored)
        elif notifies(index) or event == "escalated":
            kind = "incident.escalated" if event == "escalated" else "incident.updated"
            commit.announce(kind, stored.document(), notify=event == "escalated" and notifies(index))
    if book.open and book.told == "muted" and not head.muted(commit.now) and notifies(commit.stream.position - 1):
        _announce_start(commit, _record(commit, book.open))
    if turns:
        _trim(commit, KEPT)


def end(commit: Commit, why: str) -> None:
    """Closes the open incident, if there is one, and follows the values no further."""
    book = commit.stream.head.ledger.incidents
    if book.open:
        _close(commit, _record(commit, book.open), f"closed, since {why}")
    book.current = None


async def end_unreadable(redis: Client, commit: Commit) -> None:
    """For a stream whose head is lost: its receivers still wait for the end."""
    name = commit.stream.name
    with suppress(ResponseError, ValueError):
        for stored in (await reading.page(redis, name, True, lambda found: not found.incident.reason, None, 1))[0]:
            commit.stream.head.ledger.incidents.told = "yes"
            _close(commit, stored, "closed, since the stream was deleted")


def purge(commit: Commit) -> None:
    _trim(commit, 0)
    commit.add("UNLINK", record.stream_ids_key(commit.stream.name))


def review(commit: Commit, stored: Record, closes: bool, expected: bool | None, note: str | None) -> Record:
    """What a person says of an incident. None leaves a field as it is, and an empty note removes the note."""
    book = commit.stream.head.ledger.incidents
    # The head has the peak so far, which the record gets only with the incident's next turn.
    incident = book.current.incident if book.current and book.current.incident.key == stored.incident.key else None
    incident = replace(
        incident or stored.incident,
        expected=stored.incident.expected if expected is None else expected,
        note=stored.incident.note if note is None else note or None,
    )
    revised = replace(stored, incident=incident)
    if closes and incident.reason is None:
        how = "closed as expected" if incident.expected else "closed"
        revised = _close(commit, revised, f"{how}: {note}" if note else how)
    elif revised != stored:
        commit.announce("incident.updated", _store(commit, revised).document())
    book.revise(revised.incident)
    return revised


def _record(commit: Commit, incident: Incident) -> Record:
    stream = commit.stream
    head = stream.head
    return Record(stream.name, head.incarnation, stream.settings.labels, head.ledger.incidents.started, incident)


def _close(commit: Commit, stored: Record, how: str) -> Record:
    head, summary = commit.stream.head, f"{title(stored.stream, stored.labels)}: the incident was {how}"
    # By the stream's own clock, like its start.
    at = Key(head.last_time, max(head.next_index - 1, stored.incident.key.index))
    stored = _store(commit, replace(stored, incident=closed(stored.incident, at, summary)))
    _announce_end(commit, stored)
    return stored


def _announce_start(commit: Commit, stored: Record) -> None:
    head = commit.stream.head
    head.ledger.incidents.told = "muted" if head.muted(commit.now) else "yes"
    commit.announce("incident.opened", stored.document(), notify=True)


def _announce_end(commit: Commit, stored: Record) -> None:
    book = commit.stream.head.ledger.incidents
    if book.told != "no":
        commit.announce("incident.resolved", stored.document(), notify=book.told == "yes", despite_mute=True)
    book.told = "no"


def _store(commit: Commit, stored: Record) -> Record:
    partition, identifier = commit.stream.keys.partition, stored.id
    commit.add("HSET", record.records_key(partition), identifier, record.encode(stored))
    commit.add("ZADD", record.ids_key(partition), 0, identifier)
    commit.add("ZADD", record.stream_ids_key(stored.stream), 0, identifier)
    if stored.incident.reason:
        commit.add("ZREM", record.open_ids_key(partition), identifier)
    else:
        commit.add("ZADD", record.open_ids_key(partition), 0, identifier)
    return stored


def _trim(commit: Commit, keep: int) -> None:
    partition = commit.stream.keys.partition
    own = record.stream_ids_key(commit.stream.name)
    commit.call("trim_alarms", (own, record.ids_key(partition), record.records_key(partition)), (keep,))

"""Runs a stream's monitor over new observations, and stores the alarms that it lets through."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from detectors.monitor.findings import Findings
from service.common.problems import Problem
from service.engine import incidents, journal
from service.engine.commit import Commit
from service.engine.context import Context
from service.engine.raising import raise_alarm, trim_alarms
from service.storage.streams.history import read_rows
from service.storage.streams.rows import Rows, columns, extend_lineage

# Redis serves no one else while it stores a commit. Each alarm and each event repeats the stream's labels.
_MOST_ALARMS = 10_000
_MOST_LABEL_BYTES = 4 * 2**20


@dataclass(slots=True)
class Examined:
    rows: Rows
    alarms: list[dict[str, Any]]
    last_restart: int | None  # the index of the detector's last alarm, admitted or not


async def examine(
    context: Context, commit: Commit, times: Any, values: Any, notifies: Callable[[int], bool], bounded: bool = True
) -> Examined:
    """The observations are those from the detector's position on. `notifies` takes an index."""
    stream = commit.stream
    head, detection, start = stream.head, stream.detection, stream.position
    assert detection is not None
    found, head.ledger = await detection.observe(stream.title, values, times, head.ledger)
    head.reading = detection.reading
    stream.position += len(times)
    stream.lineage = head.lineage = extend_lineage(head.lineage, values)
    if bounded and found.notices:
        check_size(commit, found)
    alarms = await record(context, commit, found, times, notifies)
    return Examined(Rows(start, times, values, found.statistics, found.thresholds), alarms, found.last_restart)


async def examine_waiting(context: Context, commit: Commit) -> None:
    """The monitor has got its threshold. Gives it all that was stored while it waited."""
    stream = commit.stream
    head = stream.head
    assert stream.tail is not None
    unannounced, head.unannounced = head.unannounced, []
    times, values, *_ = columns(head, bytes(stream.tail) + head.newest)
    if stream.position == head.next_index:
        return journal.snapshot(commit)
    findings = await examine(
        context, commit, times, values, lambda i: not any(a <= i < b for a, b in unannounced), bounded=False
    )
    journal.drop_tail(commit)
    stream.snapshot_id = ""
    journal.append(commit, findings.rows, context.settings.history_length)
    commit.counts = 0, 0, 0, len(findings.alarms)


def check_size(commit: Commit, found: Findings) -> None:
    label_bytes = sum(len(f"{key}{value}".encode()) for key, value in commit.stream.settings.labels.items())
    most = min(_MOST_ALARMS, max(_MOST_LABEL_BYTES // (label_bytes or 1), 1))
    if len(found.notices) > most:
        raise Problem(413, f"The batch raises more than {most:,} alarms. Send it in parts.", "values")
    if commit.allowance:
        commit.allowance.spend(len(found.notices) * label_bytes)


async def record(
    context: Context, commit: Commit, found: Findings, times: Any, notifies: Callable[[int], bool]
) -> list[dict[str, Any]]:
    """`times` are those of the rows that end at the detector's position. Returns the alarms' documents."""
    start = commit.stream.position - len(times)
    alarms = []
    for number, notice in enumerate(found.notices, 1):
        if number % 50 == 0:
            await asyncio.sleep(0)
        change_index = notice.alarm.change_index
        began = times[change_index - start] if change_index >= start else await _time_of(context, commit, change_index)
        alarms.append(raise_alarm(commit, notice, None if began is None else int(began), notifies(notice.alarm.index)))
    if alarms:
        trim_alarms(commit, alarms[-1]["id"], context.settings.alarms_per_stream)
    if found.turns or commit.stream.head.ledger.incidents.current:
        incidents.take(commit, found.turns, alarms, notifies)
    return alarms


async def _time_of(context: Context, commit: Commit, index: int) -> int | None:
    """Of an observation that is already stored; or of the oldest that is kept, if it is gone."""
    stream = commit.stream
    head = stream.head
    if stream.tail is not None and index >= head.tail_start:
        times = columns(head, bytes(stream.tail) + head.newest)[0]
        if index - head.tail_start < len(times):
            return int(times[index - head.tail_start])
    context.check_outage(stream.partition, commit.now)
    stored = await read_rows(context.redis, stream.name, index, index + 1)
    if stored is None or not len(rows := stored.rows):
        return None
    return int(rows.times[min(max(index - rows.start, 0), len(rows) - 1)])

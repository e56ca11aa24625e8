"""Runs a stream's monitor over new observations, and stores the alarms that it lets through."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from service.engine import incidents
from service.engine.commit import Commit
from service.engine.context import Context
from service.engine.raising import raise_alarm, trim_alarms
from service.storage.streams.history import read_rows
from service.storage.streams.rows import Rows, extend_lineage
from service.storage.streams.series import title


@dataclass(slots=True)
class Examined:
    rows: Rows
    alarms: list[dict[str, Any]]
    last_restart: int | None  # the index of the detector's last alarm, admitted or not


async def examine(
    context: Context, commit: Commit, times: Any, values: Any, notifies: Callable[[int], bool]
) -> Examined:
    """The observations are those from the detector's position on. `notifies` takes an index."""
    stream = commit.stream
    head, detection, start = stream.head, stream.detection, stream.position
    assert detection is not None
    name = title(stream.name, stream.settings.labels)
    found, head.ledger = await detection.observe(name, stream.settings, values, times, head.ledger)
    head.reading = detection.reading
    stream.position += len(times)
    stream.lineage = head.lineage = extend_lineage(head.lineage, values)

    alarms = []
    for number, notice in enumerate(found.notices, 1):
        if number % 50 == 0:
            await asyncio.sleep(0)
        change_index = notice.alarm.change_index
        began = times[change_index - start] if change_index >= start else await _time_of(context, commit, change_index)
        alarms.append(raise_alarm(commit, notice, None if began is None else int(began), notifies(notice.alarm.index)))
    if alarms:
        trim_alarms(commit, alarms[-1]["id"], context.settings.alarms_per_stream)
    if found.turns or head.ledger.incidents.current:
        incidents.take(commit, found.turns, alarms, notifies)
    return Examined(Rows(start, times, values, found.statistics, found.thresholds), alarms, found.last_restart)


async def _time_of(context: Context, commit: Commit, index: int) -> int | None:
    """Of an observation that is already stored; or of the oldest that is kept, if it is gone."""
    stored = await read_rows(context.redis, commit.stream.name, index, index + 1)
    if stored is None or not len(rows := stored.rows):
        return None
    return int(rows.times[min(max(index - rows.start, 0), len(rows) - 1)])

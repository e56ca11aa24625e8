"""Runs a stream's detector over new observations, and raises the alarms that the stream's policy admits."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors import Alarm
from service.alarms.raising import admits, raise_alarm, trim_alarms
from service.streams import durations
from service.streams.commit import Commit
from service.streams.context import Context
from service.streams.history import read_rows
from service.streams.rows import Rows, extend_lineage


@dataclass(slots=True)
class Findings:
    rows: Rows
    alarms: list[dict[str, Any]]
    last_restart: int | None  # the index of the detector's last alarm, admitted or not


async def examine(
    context: Context, commit: Commit, times: Any, values: Any, notifies: Callable[[int], bool]
) -> Findings:
    """The observations are those from the detector's position on. `notifies` takes an index."""
    stream = commit.stream
    head, detection, start = stream.head, stream.detection, stream.position
    assert detection is not None
    if head.pace is None:
        found, statistics = await detection.trace(values)
        thresholds = np.empty(len(times))
        thresholds.fill(detection.reading.threshold)
    else:
        found, statistics, thresholds = await _trace_at_pace(commit, times, values)
    head.reading = detection.reading
    stream.position += len(times)
    stream.lineage = head.lineage = extend_lineage(head.lineage, values)
    rows = Rows(start, times, values, statistics, thresholds)
    if not found:
        return Findings(rows, [], None)

    alarms = []
    for number, alarm in enumerate(found, 1):
        if number % 50 == 0:
            await asyncio.sleep(0)
        index, change_index = head.origin + alarm.index, head.origin + alarm.change_index
        time = int(times[index - start])
        if not admits(stream, alarm, time):
            head.suppressed_count += 1
            continue
        began = times[change_index - start] if change_index >= start else await _time_of(context, commit, change_index)
        alarms.append(raise_alarm(commit, alarm, time, time if began is None else int(began), notifies(index)))
    if alarms:
        trim_alarms(commit, alarms[-1]["id"], context.settings.alarms_per_stream)
    return Findings(rows, alarms, head.origin + found[-1].index)


async def _trace_at_pace(commit: Commit, times: Any, values: Any) -> tuple[list[Alarm], np.ndarray, np.ndarray]:
    """For options given as durations: stops wherever the pace is measured, and retunes the detector to it."""
    stream = commit.stream
    detection, pace = stream.detection, stream.head.pace
    assert detection is not None and pace is not None
    alarms: list[Alarm] = []
    statistics, thresholds = np.empty(len(times)), np.empty(len(times))
    done = 0
    while done < len(times):
        position = stream.position - stream.head.origin + done
        part = slice(done, done + durations.until_measure(position))
        found, statistics[part] = await detection.trace(values[part])
        alarms += found
        thresholds[part] = detection.reading.threshold
        if changes := durations.observe(pace, stream.settings.detector, position, times[part]):
            await detection.retune(changes)
            stream.snapshot_id = ""  # A replay would not retune, so it must start after this point.
        done = part.stop
        if done < len(times):
            await asyncio.sleep(0)  # Each part is short enough to run on the event loop, but all together may not be.
    return alarms, statistics, thresholds


async def _time_of(context: Context, commit: Commit, index: int) -> int | None:
    """Of an observation that is already stored; or of the oldest that is kept, if it is gone."""
    stored = await read_rows(context.redis, commit.stream.name, index, index + 1)
    if stored is None or not len(rows := stored.rows):
        return None
    return int(rows.times[min(max(index - rows.start, 0), len(rows) - 1)])

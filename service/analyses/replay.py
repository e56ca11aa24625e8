"""Runs an online detector over a whole series, by the same steps as a stream, and stores nothing."""

from dataclasses import replace
from typing import Any

import numpy as np

import detectors
from detectors.checks import Progress, require_size
from detectors.errors import InputError
from service.alarms.policy import AlarmPolicy
from service.alarms.summary import summarize
from service.analyses.chart import draw, width_of
from service.analyses.inputs import Input
from service.analyses.online import chosen_detector, values_for
from service.analyses.results import Replay, ReplayedAlarm
from service.files.series import Series
from service.streams import durations
from service.streams.head import Pace

_SLICE_SECONDS = 0.1


def replay(given: Input, progress: Progress) -> Replay:
    series = given.only_series()
    require_size(len(series), "values", 1)
    options = chosen_detector(given, series)
    detector = detectors.create(durations.options_at(options, None), width_of(series))
    found, statistics, thresholds = _trace(detector, options, series, progress)
    alarms = _admitted(found, given, series)
    return Replay(
        alarms=alarms,
        suppressed=len(found) - len(alarms),
        detector=detector.options,
        threshold=float(thresholds[-1]),
        period=detector.period,
        warmup_remaining=detector.warmup_remaining,
        source=given.describe(series),
        chart=draw(series, given.first_index, given.request.points, (statistics, thresholds)),
    )


def _trace(
    detector: detectors.Detector, options: dict[str, Any], series: Series, progress: Progress
) -> tuple[list[detectors.Alarm], np.ndarray, np.ndarray]:
    values = values_for(options, series)
    detector.check(values)
    pace = Pace() if durations.has_durations(options) else None
    alarms: list[detectors.Alarm] = []
    statistics, thresholds = np.empty(len(values)), np.empty(len(values))
    start, step = 0, max(int(_SLICE_SECONDS / detector.tick_cost), 1)
    while start < len(values):
        part = slice(start, min(start + (min(step, durations.until_measure(start)) if pace else step), len(values)))
        found, statistics[part] = detector.trace(values[part])
        alarms += found
        thresholds[part] = detector.threshold
        if (
            pace
            and series.times is not None
            and (changes := durations.observe(pace, options, start, series.times[part]))
        ):
            detector.retune(**changes)
        start = part.stop
        progress(start / len(values))
    return alarms, statistics, thresholds


def _admitted(found: list[detectors.Alarm], given: Input, series: Series) -> list[ReplayedAlarm]:
    asked = {
        name: getattr(given.request, name) for name in given.request.model_fields_set & {*AlarmPolicy.model_fields}
    }
    policy = (given.stream.settings if given.stream else AlarmPolicy()).model_copy(update=asked)
    if policy.cooldown and series.times is None:
        raise InputError("A cooldown needs timestamps.", "cooldown")
    name = given.stream.name if given.stream else series.columns[0] if len(series.columns) == 1 else "The series"
    alarms, last, last_notable = [], None, None
    for alarm in found:
        time = 0 if series.times is None else int(series.times[alarm.index])
        if policy.admits(alarm, time, last if alarm.routine else last_notable):
            last, last_notable = time, last_notable if alarm.routine else time
            first = given.first_index
            alarms.append(
                ReplayedAlarm(
                    **vars(replace(alarm, index=first + alarm.index, change_index=first + alarm.change_index)),
                    time=series.time_at(alarm.index),
                    change_time=series.time_at(alarm.change_index),
                    summary=summarize(name, alarm, series.columns or None),
                )
            )
    return alarms

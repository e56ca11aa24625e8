"""Turns detector options that are given as durations into ticks, from how fast the stream's observations come."""

from typing import Any

import numpy as np
from msgspec import Struct

from detectors.monitor.durations import seconds

_ARL_RANGE = (10.0, 1e12)
_LONGEST_PERIOD = 100_000_000
_FIRST_MEASURE = 8
_MEASURE_EVERY = 256
_RECENT = 65


class Pace(Struct, array_like=True):
    """How fast observations come, for settings that are given as durations."""

    recent: list[int] = []  # the newest times
    anchor: tuple[int, int] | None = None  # the position and time at which the rate was last measured
    arl: float | None = None
    period: int | None = None


def has_durations(detector: dict[str, Any]) -> bool:
    return "false_alarm_every" in detector or period_is_duration(detector)


def period_is_duration(detector: dict[str, Any]) -> bool:
    return isinstance(detector.get("period"), str) and detector["period"] != "auto"


def options_at(detector: dict[str, Any], arl: float | None = None, period: int | None = None) -> dict[str, Any]:
    """Options for `detectors.create`. While the pace is unknown: the default `arl`, and no period."""
    options = {name: value for name, value in detector.items() if name != "false_alarm_every"}
    if arl and "false_alarm_every" in detector:
        options["arl"] = arl
    if period_is_duration(detector):
        options["period"] = period
    return options


def options_after(detector: dict[str, Any], times: Any) -> dict[str, Any]:
    """The same, at the pace that a monitor would have measured by the last of these times."""
    pace, start = Pace(), 0
    while has_durations(detector) and times is not None and start < len(times):
        end = start + until_measure(start)
        observe(pace, detector, start, times[start:end])
        start = end
    return options_at(detector, pace.arl, pace.period)


def until_measure(position: int) -> int:
    """The pace is measured at fixed positions, so that alarms do not depend on how the values were batched."""
    if position < _MEASURE_EVERY:
        return max(_FIRST_MEASURE, 1 << position.bit_length()) - position
    return _MEASURE_EVERY - position % _MEASURE_EVERY


def observe(pace: Pace, detector: dict[str, Any], position: int, times: Any) -> dict[str, Any]:
    """Takes the times from `position` on, up to the next measure at most. Returns the options to retune, if any."""
    pace.recent = [*pace.recent, *map(int, times[-_RECENT:])][-_RECENT:]
    pace.anchor = pace.anchor or (position, int(times[0]))
    last = position + len(times) - 1
    if len(times) < until_measure(position) or pace.recent[-1] == pace.anchor[1]:
        return {}

    # False alarms are counted against all the time that passes, pauses too. A cycle goes by the regular step.
    mean_gap = (pace.recent[-1] - pace.anchor[1]) / (last - pace.anchor[0]) / 1e6
    if last - pace.anchor[0] >= 4 * _MEASURE_EVERY:
        # Moving the anchor halfway forgets an old pace gradually, and one burst does not decide the new one.
        pace.anchor = ((pace.anchor[0] + last) // 2, (pace.anchor[1] + pace.recent[-1]) // 2)
    changes: dict[str, Any] = {}
    if _differs(arl := _arl(detector, mean_gap), pace.arl, 0.1):
        changes["arl"] = pace.arl = arl
    if (step := _regular_step(pace.recent)) and _differs(period := _period(detector, step), pace.period, 0.02):
        changes["period"] = pace.period = period
    return changes


def _differs(new: float | None, old: float | None, tolerance: float) -> bool:
    return new is not None and (old is None or abs(new / old - 1) > tolerance)


def _regular_step(times: list[int]) -> float | None:
    """Seconds from one observation to the next, unmoved by jitter or by a few pauses."""
    gaps = np.diff(times) / 1e6
    median = float(np.median(gaps))
    regular = gaps[abs(gaps - median) < median / 2]
    if len(regular) < len(gaps) / 2:
        return None
    step = float(regular.mean())
    # Samplers are set to round numbers, and a period that is 1% off drifts by a quarter of an hour a day.
    rounded = (round(step / unit) * unit for unit in (60, 1, 0.1, 0.001))
    return next((number for number in rounded if abs(number / step - 1) < 0.01), step)


def _arl(detector: dict[str, Any], seconds_per_tick: float) -> float | None:
    if "false_alarm_every" not in detector:
        return None
    return float(np.clip(round(seconds(detector["false_alarm_every"]) / seconds_per_tick), *_ARL_RANGE))


def _period(detector: dict[str, Any], seconds_per_tick: float) -> int | None:
    if not period_is_duration(detector):
        return None
    ticks = round(seconds(detector["period"]) / seconds_per_tick)
    return ticks if 2 <= ticks <= _LONGEST_PERIOD else None

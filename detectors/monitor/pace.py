"""Turns detector options that are given as durations into ticks, from how fast the stream's observations come."""

from typing import Any

import numpy as np
from msgspec import Struct

from detectors.monitor.channels import Channels, keep_time
from detectors.monitor.clock import regular_step
from detectors.monitor.durations import seconds

_ARL_RANGE = (10.0, 1e12)
_LONGEST_PERIOD = 100_000_000
_FIRST_MEASURE = 8
_MEASURE_EVERY = 256


class Pace(Struct, array_like=True):
    """How fast observations come, for settings that are given as durations."""

    anchor: tuple[int, int] | None = None  # the position and time from which the rate is measured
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
    pace, channels, start = Pace(), Channels(1, priced=False), 0
    while has_durations(detector) and times is not None and (end := next_measure(start)) <= len(times):
        keep_time(channels.address, np.array(times[start:end], np.int64))
        measure(pace, detector, end, channels.records[0]["clock"])
        start = end
    return options_at(detector, pace.arl, pace.period)


def next_measure(seen: int) -> int:
    """The pace is measured at fixed counts of observations, so that alarms do not depend on how they were batched."""
    if seen < _MEASURE_EVERY:
        return max(_FIRST_MEASURE, 1 << seen.bit_length())
    return seen + _MEASURE_EVERY - seen % _MEASURE_EVERY


def measure(pace: Pace, detector: dict[str, Any], seen: int, clock: np.void) -> bool:
    """Returns whether `arl` or `period` has changed."""
    last, now = seen - 1, int(clock["last"])
    position, then = pace.anchor or (0, int(clock["first"]))
    if now < then:  # The clock was put back.
        pace.anchor = (last, now)
    if now <= then or seen < _FIRST_MEASURE or last <= position:
        return False

    # False alarms are counted against all the time that passes, pauses too. A cycle goes by the regular step.
    mean_gap, old = (now - then) / (last - position) / 1e6, (pace.arl, pace.period)
    if last - position >= 4 * _MEASURE_EVERY:
        # Moving the anchor halfway forgets an old pace gradually, and one burst does not decide the new one.
        pace.anchor = ((position + last) // 2, (then + now) // 2)
    if _differs(arl := _arl(detector, mean_gap), pace.arl, 0.1):
        pace.arl = arl
    if (step := regular_step(clock)) and _differs(period := _period(detector, step), pace.period, 0.02):
        pace.period = period
    return (pace.arl, pace.period) != old


def _differs(new: float | None, old: float | None, tolerance: float) -> bool:
    return new is not None and (old is None or abs(new / old - 1) > tolerance)


def _arl(detector: dict[str, Any], seconds_per_tick: float) -> float | None:
    if "false_alarm_every" not in detector:
        return None
    return float(np.clip(round(seconds(detector["false_alarm_every"]) / seconds_per_tick), *_ARL_RANGE))


def _period(detector: dict[str, Any], seconds_per_tick: float) -> int | None:
    if not period_is_duration(detector):
        return None
    ticks = round(seconds(detector["period"]) / seconds_per_tick)
    return ticks if 2 <= ticks <= _LONGEST_PERIOD else None

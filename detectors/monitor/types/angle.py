"""A direction in degrees. What is watched is the same, unwrapped: a turn from 355 to 55 goes on to 415."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from detectors.jit import inline
from detectors.monitor.wording import figures
from detectors.online.alarm import Alarm, Regime

_MEMORY = 8
_CLEAR = 0.85  # The length of the mean of unit vectors, from which they have a direction. Scattered ones move nothing.
_RECENTRE = 45.0
_LEAN = 0.25  # Towards the last value, so that those of a half turn all go round the same way.

ANGLE = np.dtype([("seen", "<i8"), ("centre", "<f8"), ("last", "<f8"), ("east", "<f8"), ("north", "<f8")])


@inline
def _nearest(degrees: float, reference: float) -> float:
    return float(degrees + 360.0 * np.rint((reference - degrees) / 360.0))


@inline
def unwrap(angle: Any, degrees: float) -> float:
    """Around a centre that moves seldom. Unwrapping from value to value would gain a turn at any wild reading."""
    if math.isnan(degrees):
        return math.nan
    degrees %= 360.0
    if not angle.seen:
        angle.centre = angle.last = degrees
    angle.seen += 1
    angle.last = _nearest(degrees, angle.centre + _LEAN * (angle.last - angle.centre))
    angle.east += (math.sin(math.radians(degrees)) - angle.east) / _MEMORY
    angle.north += (math.cos(math.radians(degrees)) - angle.north) / _MEMORY
    length = math.hypot(angle.east, angle.north)
    heading = _nearest(math.degrees(math.atan2(angle.east, angle.north)), angle.last)
    if length > _CLEAR and abs(heading - angle.centre) > _RECENTRE:
        angle.centre = heading
    return float(angle.last)


def wrapped(alarm: Alarm) -> Alarm:
    def side(regime: Regime) -> Regime:
        return replace(regime, mean=tuple(None if mean is None else mean % 360 for mean in regime.mean))

    return replace(alarm, before=side(alarm.before), after=side(alarm.after))


def bearings(before: float, after: float) -> tuple[str, str]:
    decimals = 0 if abs(after - before) >= 5 else len(figures(after - before, 0)[0].partition(".")[2])
    old, new = (f"{round(degrees, decimals) % 360:.{decimals}f}°" for degrees in (before, after))
    return old, new


def words(alarm: Alarm, dimension: int) -> str | None:
    old, new = (side.mean[dimension] for side in (alarm.before, alarm.after))
    if alarm.kind != "level" or old is None or new is None or old == new:
        return None
    return "turned from {} to {}".format(*bearings(old, new))

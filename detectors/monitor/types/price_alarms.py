"""The detector's alarms about returns, in prices and in percent."""

import math
from dataclasses import replace

import numpy as np

from detectors.monitor.recent import LENGTH, Recent
from detectors.monitor.types.price import BAR
from detectors.monitor.wording import move, placed, way
from detectors.online.alarm import Alarm, Regime

_TREND = 3.0  # Standard deviations of a random walk, by which a price must have moved for its returns to have a trend.
_CALMER, _WILDER = 0.5, 1.8  # Ratios of spreads that are worth an alarm.
_FROZEN_RUN = 8


def review(alarm: Alarm, recents: list[Recent]) -> Alarm | None:
    """The detector's alarm about returns, with the price before and now, and the returns' spread at the old price."""
    before, after = alarm.before, alarm.after
    for dimension, recent in enumerate(recents):
        early, late = recent.split(alarm.index - alarm.change_index + 1)
        # Five prints outvote a stray pair.
        old = _middle(early.values[-5:] if len(early.values) else late.values[:5], recent)
        new = _middle(late.values[-5:], recent)
        before, after = (_priced(side, dimension, mean, old) for side, mean in ((before, old), (after, new)))
    in_returns, alarm = alarm, replace(alarm, before=before, after=after)
    first = alarm.dimensions[0] if alarm.dimensions else 0
    length, was, now = alarm.index - alarm.change_index + 1, before.mean[first], after.mean[first]
    calm, wild = before.std[first] or 0.0, after.std[first] or 0.0
    if (alarm.kind, alarm.direction) == ("spread", "down") and (alarm.pattern == "stuck" or _is_frozen(recents[first])):
        after = replace(after, std=placed(after.std, first, 0.0))
        return replace(alarm, pattern="stuck", after=after)
    if alarm.kind == "level" and was and now:
        if abs(now - was) > _TREND * calm * math.sqrt(min(length, LENGTH)):
            return replace(alarm, direction=way(was, now), pattern=None)
        # Returns that lean one way and take the price nowhere: large ones are the start of a storm.
        wild = math.hypot(wild, (in_returns.after.mean[first] or 0.0) * was / 100)
        after = replace(after, std=placed(after.std, first, wild))
        return (
            replace(alarm, kind="spread", direction="up", pattern=None, after=after) if wild > _WILDER * calm else None
        )
    if (alarm.kind, alarm.direction) == ("spread", "down"):  # Every storm ends.
        return replace(alarm, routine=True, severity="info", pattern=None) if wild < _CALMER * calm else None
    return alarm


def _is_frozen(recent: Recent) -> bool:
    """Whether a price that moved at most prints has stopped."""
    moved = np.diff(recent.values[~np.isnan(recent.values)]) != 0
    return bool(moved.any() and not moved[-_FROZEN_RUN:].any() and np.trim_zeros(moved, "b").mean() > 0.5)


def _middle(values: np.ndarray, recent: Recent) -> float:
    if not len(values):
        return math.nan
    if len(recent.times) > 1 and recent.times[-1] - recent.times[-2] >= BAR:
        return float(values[-1])
    return float(np.sort(values)[len(values) // 2])


def _priced(regime: Regime, dimension: int, mean: float, base: float) -> Regime:
    percent = regime.std[dimension]
    std = None if percent is None else percent * base / 100
    return replace(regime, mean=placed(regime.mean, dimension, mean), std=placed(regime.std, dimension, std))


def words(alarm: Alarm, dimension: int) -> str | None:
    """Of an alarm in prices."""
    old, new = (side.mean[dimension] for side in (alarm.before, alarm.after))
    if not old or not new:
        return None
    course = move(old, new)
    if (percent := abs(100 * (new / old - 1))) < 1e6:
        course = course.replace(" ", f" {percent:,.{0 if percent >= 10 else 1 if percent >= 0.1 else 3}f}%, ", 1)
    if alarm.kind == "level":
        return course
    calm, wild = (side.std[dimension] for side in (alarm.before, alarm.after))
    if alarm.kind != "spread" or calm is None or wild is None:
        return "changed in how its returns are distributed"
    if alarm.pattern == "stuck":
        return f"froze at {new:,.10g}"
    typical = move(100 * calm / old, 100 * wild / old, "%")
    sentence = f"became {'more volatile' if wild > calm else 'calmer'}: its typical move {typical}"
    far = abs(new - old) > _TREND * calm * math.sqrt(alarm.index - alarm.change_index + 1)
    return f"{sentence}; the price {course}" if far else sentence

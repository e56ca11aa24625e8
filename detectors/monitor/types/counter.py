"""A total that only grows, but for restarts. What is watched is its rate."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from detectors.jit import inline
from detectors.monitor.clock import SECOND
from detectors.monitor.recent import Recent
from detectors.monitor.wording import figures, move, placed, way
from detectors.online.alarm import Alarm

FIRST_VALUES = 64  # By these a counter is recognised. It is less than a warm-up.
_RISING_SHARE = 0.25
_RESTART_SHARE = 0.5  # A counter that restarts loses more than this.
_MOST_RESTARTS = 3  # Among the recent values.
_UNTIMED_RUN = 16  # So many first values with one time were stamped on arrival.
_OTHER_PACE = 1.4
_GAP_MEMORY = 64
_BRIEF = 6  # A gap this many times shorter than usual joins the next: by itself it would make a wild rate.
_UNITS = ((1, "a second"), (60, "a minute"), (3600, "an hour"), (86_400, "a day"))

COUNTER = np.dtype(
    [
        ("seen", "<i8"),
        ("last_time", "<i8"),
        ("gap", "<f8"),
        ("total", "<f8"),  # From which the next rate is measured,
        ("time", "<i8"),  # and its time.
        ("rates", "<i8"),
        ("same_time", "<i8"),
        ("untimed", "<i8"),
    ]
)


@inline
def rate(counter: Any, total: float, time: int) -> float:
    """The increase a second since the last total. NaN for the first, at a restart, and while next to no time passes."""
    if math.isnan(total):
        return math.nan
    increase, elapsed = total - counter.total, time - counter.time
    counter.seen += 1
    gap, counter.last_time = time - counter.last_time, time
    if counter.seen > 1 and gap > 0:
        counted = min(gap, _BRIEF * counter.gap) if counter.gap else gap
        counter.gap += (counted - counter.gap) / min(counter.rates + 1, _GAP_MEMORY)
    if counter.untimed:
        elapsed = SECOND
    elif 0 <= elapsed <= counter.gap / _BRIEF and increase >= 0 and counter.seen > 1:
        counter.same_time += not gap
        if counter.same_time < _UNTIMED_RUN or counter.rates >= _UNTIMED_RUN:
            return math.nan
        counter.untimed = 1
    counter.total, counter.time, counter.same_time = total, time, 0
    if counter.seen == 1 or increase < 0 or elapsed <= 0:
        return math.nan
    counter.rates += 1
    return float(min(increase * (SECOND / elapsed), 1e300))


def looks_like_one(values: np.ndarray) -> bool:
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    return bool((steps > 0).sum() >= _RISING_SHARE * FIRST_VALUES and steps.min() >= 0 and values[0] >= 0)


def still_looks_like_one(values: np.ndarray) -> bool:
    """Memory in use climbs too, but it falls back part of the way, or again and again."""
    values = values[~np.isnan(values)]
    falls = values[1:] < values[:-1]
    partly = values[1:][falls] > _RESTART_SHARE * values[:-1][falls]
    return not (partly.any() or (values < 0).any() or falls.sum() > _MOST_RESTARTS)


def _flow(rows: Recent, timed: bool) -> tuple[float, float, float]:
    """The rate, as all of the increase over all of the time; its standard error; and the usual gap."""
    increases, gaps = np.diff(rows.values), np.diff(rows.times) / SECOND if timed else np.ones(len(rows.times[1:]))
    known = (increases >= 0) & (gaps >= 0)
    increases, gaps = increases[known], gaps[known]
    if not gaps.sum() > 0:
        return math.nan, math.nan, math.nan
    flow = increases.sum() / gaps.sum()
    return flow, math.hypot(*(increases - flow * gaps)) / gaps.sum(), float(np.median(gaps))


def review(alarm: Alarm, dimension: int, recent: Recent, since: int, timed: bool, cyclic: bool) -> Alarm | None:
    """The alarm with true rates, as the mean of uneven intervals' rates is none. None if only the polling changed.

    `since` is the index of the alarm before.
    """
    early, late = recent.last(alarm.index - since).split(alarm.index - alarm.change_index + 1)
    late = Recent(np.append(early.times[-1:], late.times), np.append(early.values[-1:], late.values))
    (old, old_error, _), (new, new_error, _) = _flow(early, timed), _flow(late, timed)
    clear = abs(new - old) > 4 * math.hypot(old_error, new_error)
    if timed and not clear and _pace_changed(recent):
        return None
    # Within its own error of the new rate, the old one rests on a leap or two.
    if cyclic or len(early.values) < _UNTIMED_RUN or not abs(new - old) > 2 * old_error:
        return alarm
    if alarm.direction != way(old, new) if alarm.kind == "level" else not clear:
        return alarm
    return replace(
        alarm,
        kind="level",
        pattern=None,
        direction=way(old, new),
        before=replace(alarm.before, mean=placed(alarm.before.mean, dimension, old)),
        after=replace(alarm.after, mean=placed(alarm.after.mean, dimension, new)),
    )


def _pace_changed(recent: Recent) -> bool:
    """Whether a poller went from one regular gap to another. A longer one smooths the rate."""
    gaps = np.diff(recent.times)
    if len(gaps) < 2 * _UNTIMED_RUN:
        return False
    (low, old, high), new = np.quantile(gaps[:_UNTIMED_RUN], (0.25, 0.5, 0.75)), np.median(gaps[-3:])
    return bool(high < _OTHER_PACE * low and not old / _OTHER_PACE < new < old * _OTHER_PACE)


def unit_for(largest: float, timed: bool) -> tuple[int, str]:
    """The shortest unit of time in which the rate is not tiny."""
    if not timed:
        return 1, "an observation"
    return next((unit for unit in _UNITS if largest * unit[0] >= 0.1), _UNITS[0])


def words(alarm: Alarm, dimension: int, timed: bool) -> str | None:
    old, new = (side.mean[dimension] for side in (alarm.before, alarm.after))
    if alarm.pattern == "stuck" and new == 0 == old:
        return "stalled: its rate is 0"
    if old is not None and new == 0 < old:
        factor, unit = unit_for(old, timed)
        return f"stalled: its rate fell from {figures(old * factor, 0)[0]} to 0 {unit}"
    if alarm.pattern == "cycle" and alarm.kind == "level" and old is not None and new is not None:
        factor, unit = unit_for(max(old, new), timed)
        usual, now = figures(old * factor, new * factor)
        return f"{'rose' if new > old else 'fell'} to {now} {unit}, where {usual} is usual at this time"
    opening = ""
    if alarm.kind == "spread":
        old, new = (side.std[dimension] for side in (alarm.before, alarm.after))
        opening = f"became {'steadier' if alarm.direction == 'down' else 'more variable'}: the standard deviation of "
    if (
        alarm.pattern
        or alarm.kind == "shape"
        or old is None
        or new is None
        or old == new
        or way(old, new) != alarm.direction
    ):
        return None
    factor, unit = unit_for(max(old, new, alarm.before.mean[dimension] or 0.0), timed)
    change = f"{move(old * factor, new * factor)} {unit}"
    return f"{opening}its rate {change}" if opening else change

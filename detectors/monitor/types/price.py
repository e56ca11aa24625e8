"""A traded price. What is watched is its return in percent, over the usual liveliness of the time of day.

A return is measured from a fair price, which follows the prints as a local level's Kalman filter does. Its gain is
whatever leaves the returns uncorrelated: 1 for a random walk, and less where prints bounce between bid and ask.
A single large move is no change in the returns that follow, so it is judged here.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.monitor import tail
from detectors.monitor.clock import HOUR, SECOND
from detectors.monitor.events import MOVED, note
from detectors.monitor.recent import Recent
from detectors.monitor.types import liveliness
from detectors.monitor.wording import move, placed, way
from detectors.online.alarm import Alarm, Regime

_SETTLED = 16  # Returns, before their scale is trusted.
_SCALE_MEMORY, _GAP_MEMORY, _GAIN_MEMORY, _PAUSE_MEMORY = 64, 64, 4000, 30
_LEAST_GAIN = 0.1
_FAR = 7.0  # In mean absolute returns. A print this far off is stray unless the next ones confirm it.
_MOST_STRAY = 3
_BAR = HOUR  # Prices this far apart are closes, not prints.
_PAUSE_IN_GAPS, _SHORTEST_PAUSE = 8, 600 * SECOND
_FAR_OPENING, _LEAST_FAR_OPENING = 8.0, 5.0  # In standard deviations, for one false alarm in a year of sessions.
_SESSIONS_A_YEAR = 256
_STD_PER_DEVIATION = math.sqrt(math.pi / 2)

PRICE = np.dtype(
    [
        ("prints", "<i8"),
        ("time", "<i8"),
        ("gap", "<f8"),
        ("last", "<f8"),  # The last print that was taken.
        ("increment", "<f8"),  # The least that it has moved by.
        ("fair", "<f8"),  # As a logarithm.
        ("lag", "<f8"),  # One less the gain.
        ("returns", "<i8"),
        ("scale", "<f8"),
        ("score", "<f8"),
        ("held", "<i8"),  # Far prints in a row, negative if they are below.
        ("held_for", "<i8"),
        ("paused", "<f8"),  # The gaps that the pause before this print would have held.
        ("session", "<i8"),  # Prints since the pause before.
        ("pauses", "<i8"),
        ("opening_variance", "<f8"),
        ("tail", tail.TAIL),
        ("liveliness", liveliness.LIVELINESS),
    ]
)


@inline
def _note_time(price: Any, time: int, local_time: int) -> int:
    gap, price.time = max(time - price.time, 0), time
    if price.gap and gap > max(_PAUSE_IN_GAPS * price.gap, _SHORTEST_PAUSE):
        price.paused += gap / price.gap
        liveliness.open_session(price.liveliness, local_time)
    counted = min(gap, _PAUSE_IN_GAPS * price.gap) if price.gap else gap
    price.gap += (counted - price.gap) / min(price.prints, _GAP_MEMORY)
    return int(gap)


@inline
def _opening_bounds(price: Any, noise: float, arl: float) -> tuple[float, float]:
    """The usual return over a pause, at first that of as much trading; and how many times that is too far."""
    trading = noise**2 * min(price.paused, max(price.session, 1))
    known = min(price.pauses, _PAUSE_MEMORY)
    usual = math.sqrt(max((known * price.opening_variance + trading) / (known + 1), noise**2))
    # Openings have tails like Student's with four degrees of freedom.
    rarity = arl / (max(price.session, 1) * _SESSIONS_A_YEAR)
    return usual, max(_FAR_OPENING * rarity**0.25, _LEAST_FAR_OPENING)


@inline
def _learn(price: Any, change: float, factor: float, scale: float) -> None:
    price.returns += 1
    size = abs(change) / factor
    if price.returns > _SETTLED:
        size = min(size, _FAR * scale / factor)
    price.scale += (size - price.scale) / min(price.returns, _SCALE_MEMORY)
    score = min(max(change / (_STD_PER_DEVIATION * factor * price.scale), -2.0), 2.0) if price.scale else 0.0
    price.lag -= 2 * score * price.score / min(price.returns + _SETTLED, _GAIN_MEMORY)
    price.lag, price.score = min(max(price.lag, 0.0), 1 - _LEAST_GAIN), score


@kernel
def step(
    price: Any, value: float, time: int, local_time: int, arl: float, warmup: int, facts: np.ndarray
) -> tuple[float, int]:
    """The return to watch, NaN if there is none, and the mark."""
    price.held_for += 1
    if not value > 0:
        return math.nan, 0
    if not price.prints:
        price.prints, price.time, price.last, price.fair = 1, time, value, math.log(value)
        return math.nan, 0
    gap = _note_time(price, time, local_time)
    price.prints += 1
    change = math.log(value) - price.fair
    if value != price.last:
        price.increment = min(price.increment or math.inf, abs(value - price.last))
    factor = liveliness.usual(price.liveliness, local_time)
    scale = max(price.scale * factor, 0.25 * price.increment / price.last, 1e-12)
    noise = _STD_PER_DEVIATION * scale
    if price.paused:
        noise, threshold = _opening_bounds(price, noise, arl)
        score, far = abs(change) / noise, abs(change) > threshold * noise
    else:
        score = abs(change) / scale
        far = score > _FAR and price.returns >= _SETTLED
        threshold = max(tail.threshold(price.tail, tail.SHARE / arl), _FAR) if far else math.inf

    side = 1 if change > 0 else -1
    if price.held * side <= 0:
        price.held = price.held_for = 0
    if far and abs(price.held) < _MOST_STRAY and (price.gap if price.paused else gap) < _BAR:
        price.held += side
        return math.nan, 0
    mark = MOVED if far and score > threshold and price.returns >= warmup else 0
    if mark:
        note(facts, price.held_for, price.last, value, noise * price.last, score, threshold)
    price.fair = math.log(value) - (0.0 if far or price.paused else price.lag * change)
    price.last, price.held = value, 0
    if price.paused:
        price.pauses += 1
        variance = (min(score, threshold / 2 if price.pauses > 3 else math.inf) * noise) ** 2
        price.opening_variance += (variance - price.opening_variance) / min(price.pauses, _PAUSE_MEMORY)
        price.paused, price.session = 0.0, 0
        return math.nan, mark
    price.session += 1
    if price.returns >= _SETTLED:
        tail.enter(price.tail, score)
    liveliness.enter(price.liveliness, local_time, min(abs(change), _FAR * scale) if far else abs(change))
    _learn(price, change, factor, scale)
    return 100 * change / factor, mark


def review(alarm: Alarm, recents: list[Recent]) -> Alarm:
    """The detector's alarm about returns, with the price before and now, and the returns' spread at the old price."""
    before, after = alarm.before, alarm.after
    for dimension, recent in enumerate(recents):
        early, late = recent.split(alarm.index - alarm.change_index + 1)
        # Five prints outvote a stray pair.
        old = _middle(early.values[-5:] if len(early.values) else late.values[:5], recent)
        new = _middle(late.values[-5:], recent)
        before, after = (_priced(side, dimension, mean, old) for side, mean in ((before, old), (after, new)))
    alarm = replace(alarm, before=before, after=after)
    first = alarm.dimensions[0] if alarm.dimensions else 0
    if alarm.kind == "level" and (was := before.mean[first]) and (now := after.mean[first]):
        return replace(alarm, direction=way(was, now))
    if (alarm.kind, alarm.direction) == ("spread", "down") and not _is_frozen(alarm, first):
        return replace(alarm, routine=True, severity="info")  # Every storm ends.
    return alarm


def _is_frozen(alarm: Alarm, dimension: int) -> bool:
    return (alarm.after.std[dimension] or 0.0) < 1e-3 * (alarm.before.std[dimension] or 0.0)


def _middle(values: np.ndarray, recent: Recent) -> float:
    if not len(values):
        return math.nan
    if len(recent.times) > 1 and recent.times[-1] - recent.times[-2] >= _BAR:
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
        return course if old != new else "lost its trend"
    calm, wild = (side.std[dimension] for side in (alarm.before, alarm.after))
    if alarm.kind != "spread" or calm is None or wild is None:
        return "changed in how its returns are distributed"
    if _is_frozen(alarm, dimension):
        return f"froze at {new:,.10g}"
    typical = move(100 * calm / old, 100 * wild / old, "%")
    sentence = f"became {'more volatile' if wild > calm else 'calmer'}: its typical move {typical}"
    far = abs(new - old) > 3 * calm * math.sqrt(alarm.index - alarm.change_index + 1)
    return f"{sentence}; the price {course}" if far else sentence

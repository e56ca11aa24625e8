"""How lively a price usually is at each time of day. Only past days count, so that a storm today stands out."""

from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.monitor.clock import DAY, HOUR

_BINS = 288
_PRIOR = 4.0  # Moves of the day's usual size that each bin starts with.
_FADE = 0.95  # A day.
_MOST_A_DAY = 32.0  # Moves that a bin counts, so that no one day decides it.
_ODD_DAY = 2.5  # Once a bin is known, a day counts as at most this many times as lively there.
_KNOWN = 12.0

LIVELINESS = np.dtype(
    [
        ("day", "<i8"),
        ("opening", "<i8"),  # The time of day at which the last session opened.
        ("shift", "<i8"),  # What summer time has done to that.
        ("today", "<f4", (2, _BINS)),  # The sum of the moves' sizes, and their number.
        ("past", "<f4", (2, _BINS)),
    ]
)


@inline
def _factor(past: np.ndarray, place: int) -> float:
    left, right = (place - 1) % _BINS, (place + 1) % _BINS
    lent = 0.5 * _KNOWN / (_KNOWN + past[1, place])  # The neighbours help while the bin knows little.
    sizes = past[0, place] + lent * (past[0, left] + past[0, right])
    return float((sizes + _PRIOR) / (past[1, place] + lent * (past[1, left] + past[1, right]) + _PRIOR))


@kernel
def _close_day(liveliness: Any) -> None:
    today, past = liveliness.today, liveliness.past
    found = expected = 0.0
    for place in range(_BINS):
        if today[1, place]:
            found += today[0, place]
            expected += today[1, place] * _factor(past, place)
    for place in range(_BINS):
        if today[1, place] and found > 0:
            size, weight = today[0, place] / today[1, place] * expected / found, min(today[1, place], _MOST_A_DAY)
            if past[1, place] >= _KNOWN:
                size = min(size, _ODD_DAY * _factor(past, place))
            past[0, place] = _FADE * past[0, place] + weight * size
            past[1, place] = _FADE * past[1, place] + weight
        today[0, place] = today[1, place] = 0.0


@inline
def open_session(liveliness: Any, local_time: int) -> None:
    """A market that opens an hour off has changed to or from summer time."""
    moved = local_time % DAY - liveliness.opening
    if liveliness.opening and abs(abs(moved) - HOUR) < DAY // _BINS // 2:
        liveliness.shift += HOUR if moved > 0 else -HOUR
    liveliness.opening = local_time % DAY


@inline
def usual(liveliness: Any, local_time: int) -> float:
    """The size of a move at this time, over that of the whole day."""
    time = local_time - liveliness.shift
    if time // DAY != liveliness.day:
        _close_day(liveliness)
        liveliness.day = time // DAY
    return _factor(liveliness.past, time % DAY * _BINS // DAY)


@inline
def enter(liveliness: Any, local_time: int, size: float) -> None:
    place = (local_time - liveliness.shift) % DAY * _BINS // DAY
    liveliness.today[0, place] += size
    liveliness.today[1, place] += 1.0

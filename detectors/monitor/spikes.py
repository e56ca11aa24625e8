"""Lone values far out of the ordinary. One is known to be lone when the next is back."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.monitor import tail
from detectors.monitor.events import ALARMING, RESCALED, SPIKED, note

_LONGEST = 8  # What lasts longer is a change, and the detector's to report.
# The threshold is the tail's own, between two multiples of its fourth largest. The lower is for whole numbers, whose
# ties look like no tail. The upper is for young streams, whose tail is barely known: with one like Student's t₃ it is
# passed once in 128 n values, and so 0.05 times in the first 100,000. It shrinks for values that look normal.
_LEAST, _MOST, _MOST_HOLDS_TO = 2.0, 8.0, 1e5
_NORMAL, _HEAVY = 1.30, 1.42  # The root mean square over the mean size: 1.25 for normal values, 1.57 for t₃.
_YOUNG = 400
_OTHER_SIDE = 0.5  # A side that has shown next to nothing is taken to reach this share of the other's usual extremes.
_FAR_FROM_ZERO = 0.25  # A 0 is a dip on a stream that has never been below this share of its level.
_ROUNDING, _COARSE = 1e-9, 0.025  # Of the level. A stream that has never moved may only be read coarsely.

SPIKES = np.dtype(
    [
        ("seen", "<i8"),
        ("last", "<f8", 3),  # Their median is the level.
        ("lowest", "<f8"),
        ("size", "<f8"),  # The mean of the deviations' sizes,
        ("square", "<f8"),  # and of their squares.
        ("run", "<i8"),
        ("lag", "<i8"),
        ("peak", "<f8"),
        ("peak_level", "<f8"),
        ("threshold", "<f8"),
        ("above", tail.TAIL),
        ("below", tail.TAIL),
    ]
)


@inline
def _enter(spikes: Any, deviation: float) -> None:
    tail.enter(spikes.above, max(deviation, 0.0))
    tail.enter(spikes.below, max(-deviation, 0.0))


@inline
def _threshold(spikes: Any, value: float, level: float, arl: float, has_zero: bool) -> float:
    if has_zero and value == 0 and spikes.lowest > _FAR_FROM_ZERO * level > 0:
        return (1 - _FAR_FROM_ZERO) * level
    own, other = (spikes.above, spikes.below) if value > level else (spikes.below, spikes.above)
    least = (_ROUNDING if spikes.size else _COARSE) * abs(level)
    high = max(tail.high(own), _OTHER_SIDE * tail.smallest(other), least)
    if abs(value - level) <= _LEAST * high:
        return math.inf
    seen, heavy = max(spikes.seen, 1), 1.0
    if spikes.size:
        ratio = math.sqrt(spikes.square) / spikes.size + 0.5 / math.sqrt(seen)  # With its standard error.
        heavy = min(max((ratio - _NORMAL) / (_HEAVY - _NORMAL), 0.0), 1.0)
    most = min(_LEAST + _YOUNG / seen + heavy * (_MOST - _LEAST), _MOST) * max(arl / _MOST_HOLDS_TO, 1.0) ** (1 / 3)
    return float(min(max(tail.threshold(own, tail.SHARE / (2 * arl)), _LEAST * high), most * high))


@kernel
def check(
    spikes: Any, value: float, cycle: float, arl: float, warmup: int, has_zero: bool, mark: int, facts: np.ndarray
) -> int:
    """Returns the value's mark. `cycle` is the part of it that a cycle explains."""
    spikes.lag += 1
    if mark & RESCALED:
        spikes.seen = spikes.run = 0
        tail.forget(spikes.above)
        tail.forget(spikes.below)
    if math.isnan(value):
        return mark
    last, own = spikes.last, value - cycle
    if not spikes.seen:
        last[0] = last[1] = last[2] = own
        spikes.lowest = value
    level = max(min(last[0], last[1]), min(max(last[0], last[1]), last[2])) + cycle
    deviation, peak = min(max(value - level, -1e300), 1e300), spikes.peak - spikes.peak_level
    if spikes.run and abs(deviation) > (min(spikes.threshold, abs(peak) / 2) or abs(peak) / 2):
        spikes.run += 1
    elif spikes.run:
        if not mark & ALARMING:
            noise = math.sqrt(spikes.square)
            note(facts, spikes.lag, spikes.peak_level, spikes.peak, noise, min(abs(peak), 1e300), spikes.threshold)
            mark |= SPIKED
        _enter(spikes, peak)
        spikes.run = 0
    elif spikes.seen >= warmup:
        spikes.threshold = _threshold(spikes, value, level, arl, has_zero)
        spikes.run, spikes.lag = abs(deviation) > spikes.threshold, 0
    spikes.lowest = min(spikes.lowest, value)

    if spikes.run > _LONGEST:
        spikes.run = 0
        last[0] = last[1] = last[2] = own
    elif spikes.run == 1 or (spikes.run and abs(deviation) > abs(peak)):
        spikes.peak, spikes.peak_level = value, level
    elif not spikes.run:
        spikes.seen += 1
        _enter(spikes, deviation)
        size = min(abs(deviation), 1e150)
        spikes.size += (size - spikes.size) / spikes.seen
        spikes.square += (size**2 - spikes.square) / spikes.seen
        last[spikes.seen % 3] = own
    return mark

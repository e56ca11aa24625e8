"""One dimension's latest values, and how far its present regime has come."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel

WINDOW = 1024  # Observations kept for ranking, refitting and locating a change. A power of two.
ROUNDING = 2.0**-49  # Eight units in the last place.
LONG_STILL = 256  # A stream whose step has not changed for this long is at rest.
SPREAD_UNIT = 2.0**-12

RECENT = np.dtype(
    [
        ("count", "<i8"),  # Observed values, ever. It indexes the rings.
        ("age", "<i8"),  # Observed values in this regime.
        ("warmup", "<i8"),  # The age after which watching starts.
        ("last", "<f8"),
        ("last_step", "<f8"),
        ("still", "<i8"),
        ("values", "<f8", WINDOW),  # With the cycle taken out.
        ("spreads", "<u2", WINDOW),  # The cycle's noise at each, relative to its average.
        ("ticks", "<u4", WINDOW),  # Modulo 2³².
    ],
    align=True,
)


@inline
def push(recent: Any, value: float, spread: float, tick: int, magnitude: float) -> None:
    """`magnitude` is that of the values from which this one's rounding errors may come."""
    step, place = value - recent.last, recent.count & (WINDOW - 1)
    same_step = abs(step - recent.last_step) <= ROUNDING * max(abs(value), abs(magnitude))
    recent.still = recent.still + 1 if same_step or recent.age < 2 else 0
    recent.last, recent.last_step = value, step
    recent.values[place], recent.ticks[place] = value, tick & 0xFFFFFFFF
    recent.spreads[place] = int(spread * (1.0 / SPREAD_UNIT))
    recent.count += 1
    recent.age += 1


@inline
def spread_at(recent: Any, position: int) -> float:
    return float(recent.spreads[position & (WINDOW - 1)] * SPREAD_UNIT)


@inline
def is_watched(recent: Any) -> bool:
    """Not while warming up, nor while constant or counting steadily: broken ties would make noise out of nothing."""
    return bool(recent.age > recent.warmup and recent.still < min(recent.age, LONG_STILL))


@kernel
def latest(ring: np.ndarray, count: int, length: int) -> np.ndarray:
    """The newest `length` entries of a ring, in their order."""
    window = np.empty(length)
    for i in range(length):
        window[i] = ring[(count - length + i) & (WINDOW - 1)]
    return window


@inline
def trimmed_mean(recent: Any, length: int) -> float:
    """Of the newest values, less the two least and the two greatest."""
    newest = recent.last
    low = high = total = 0.0
    next_low, next_high = math.inf, -math.inf
    for i in range(1, length):
        gap = recent.values[(recent.count - 1 - i) & (WINDOW - 1)] - newest
        next_low, next_high = min(next_low, max(low, gap)), max(next_high, min(high, gap))
        low, high, total = min(low, gap), max(high, gap), total + gap
    return float(newest + (total - low - high - next_low - next_high) / (length - 4))

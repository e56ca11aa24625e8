"""Hard limits: one alarm on crossing, and no other until the values have clearly been back."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline
from detectors.monitor.events import BEYOND, CROSSED, note

NEAR = 0.05  # Of the range between the limits, or of the limit itself: within this, a value hovers.
_NEAR_IN_MOVES = 5.0  # Or within this many usual moves from one value to the next.
_MOVE_MEMORY = 32
_CLEARLY_BACK = 3  # Values in a row, further inside than that.
_BARELY_BACK = 300  # Or this many that are merely inside. It doubles each time, so hovering cannot keep alarming.

LIMITS = np.dtype(
    [
        ("low", "<f8"),
        ("high", "<f8"),
        ("seen", "<i8"),
        ("last", "<f8"),
        ("move", "<f8"),
        ("side", "<i8"),  # 1 from crossing `high` until it is armed again, -1 for `low`.
        ("inside", "<i8"),
        ("clear", "<i8"),
        ("doublings", "<i8"),
    ]
)


@inline
def nearness(low: float, high: float, side: int) -> float:
    return NEAR * min(high - low, abs(high if side > 0 else low) or (high - low if high - low < math.inf else 0.0))


@inline
def check(limits: Any, value: float, facts: np.ndarray) -> int:
    """Returns the value's mark."""
    if math.isnan(value):
        return BEYOND if limits.side else 0
    side = 1 if value > limits.high else -1 if value < limits.low else 0
    crossed = side != 0 and side != limits.side
    if crossed:
        limit = limits.high if side > 0 else limits.low
        note(facts, 0.0, limits.last if limits.seen else math.nan, value, math.nan, value, limit)
        limits.side = side
    elif limits.seen and (side or not limits.side or limits.inside):  # The way out and back is no usual move.
        limits.move += (min(abs(value - limits.last), 1e300) - limits.move) / min(limits.seen, _MOVE_MEMORY)
    limits.last = value
    limits.seen += 1

    if side:
        limits.inside = limits.clear = 0
    elif limits.side:
        room = limits.high - value if limits.side > 0 else value - limits.low
        margin = max(nearness(limits.low, limits.high, limits.side), _NEAR_IN_MOVES * limits.move)
        limits.inside += 1
        limits.clear = limits.clear + 1 if room > min(margin, (limits.high - limits.low) / 4) else 0
        if limits.clear >= _CLEARLY_BACK:
            limits.side = limits.doublings = 0
        elif limits.inside >> limits.doublings >= _BARELY_BACK:
            limits.side = 0
            limits.doublings += 1
    return (CROSSED if crossed else 0) | (BEYOND if limits.side else 0)

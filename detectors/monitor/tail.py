"""How large a lone value must be to come no more often than a given rate, by the largest that the stream has shown."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel

_KEPT = 16
_LARGEST_RISE = 1.5  # A value counts as at most this times the record: one freak blinds nothing, and many do.
_SETTLED = 2 * _KEPT
SHARE = 0.25  # Of the false alarms that `arl` allows.

TAIL = np.dtype([("seen", "<i8"), ("largest", "<f8", _KEPT + 1)])  # In falling order.


@inline
def enter(tail: Any, size: float) -> None:
    tail.seen += 1
    if size <= tail.largest[_KEPT]:
        return
    if tail.seen > _SETTLED and tail.largest[0] > 0:
        size = min(size, _LARGEST_RISE * tail.largest[0])
    place = _KEPT
    while place and tail.largest[place - 1] < size:
        tail.largest[place] = tail.largest[place - 1]
        place -= 1
    tail.largest[place] = size


@kernel
def threshold(tail: Any, arl: float) -> float:
    """Above the (k+1)th largest u of n, the tail is taken as Pareto with an unknown index (Hill, 1975). With
    S = Σ log(xᵢ/u), the next value exceeds x with probability k/n · (1 + log(x/u)/S)^-k. Lighter tails stay below.
    """
    base = max(tail.largest[_KEPT], 1.0)
    total = 0.0
    for i in range(_KEPT):
        total += math.log(max(tail.largest[i] / base, 1.0))
    rarity = _KEPT * arl / (SHARE * max(tail.seen, 1))
    return float(max(base * math.exp(total * (rarity ** (1 / _KEPT) - 1)), _LARGEST_RISE * base))

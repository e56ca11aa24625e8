"""How large a lone value must be to be out of the ordinary, by the largest that the stream has shown."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel

_KEPT = 16
_LARGEST_RISE = 1.5  # A value counts as at most this times the record: one freak blinds nothing, and many are usual.
_SETTLED = 2 * _KEPT
SHARE = 0.25  # Of the false alarms that `arl` allows, what a test of lone values may use.
_HIGH = 3

TAIL = np.dtype([("seen", "<i8"), ("largest", "<f8", _KEPT + 1)])  # In falling order.


@inline
def enter(tail: Any, size: float) -> None:
    tail.seen += 1
    if size <= tail.largest[_KEPT]:
        return
    if tail.seen > _SETTLED and tail.largest[_HIGH] > 0:
        size = min(size, _LARGEST_RISE * tail.largest[0])
    place = _KEPT
    while place and tail.largest[place - 1] < size:
        tail.largest[place] = tail.largest[place - 1]
        place -= 1
    tail.largest[place] = size


@inline
def forget(tail: Any) -> None:
    tail.seen = 0
    for place in range(_KEPT + 1):
        tail.largest[place] = 0.0


@inline
def smallest(tail: Any) -> float:
    """Of those that are kept, or 0 if there is none."""
    place = _KEPT
    while place and not tail.largest[place]:
        place -= 1
    return float(tail.largest[place])


@inline
def high(tail: Any) -> float:
    """The fourth largest, which a few freaks do not move."""
    return float(tail.largest[_HIGH] or smallest(tail))


@kernel
def threshold(tail: Any, rate: float) -> float:
    """Above the (k+1)th largest u of n, the tail is taken as Pareto with an unknown index (Hill, 1975). With
    S = Σ log(xᵢ/u), the next value exceeds x with probability k/n · (1 + log(x/u)/S)^-k. Lighter tails stay below.
    """
    base = tail.largest[_KEPT]
    if not base:
        return math.inf
    total = 0.0
    for i in range(_KEPT):
        total += math.log(tail.largest[i] / base)
    return float(base * math.exp(total * ((_KEPT / (tail.seen * rate)) ** (1 / _KEPT) - 1)))

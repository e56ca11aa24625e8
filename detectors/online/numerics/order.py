"""Order statistics for kernels. numba's own take seconds to compile."""

import math

import numpy as np

from detectors.jit import kernel


@kernel
def select(values: np.ndarray, count: int, place: int) -> float:
    """The value that would be at `place` if the first `count` were sorted. They are reordered (Hoare's FIND)."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[place], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < place else low, j if place < i else high
    return float(values[place])


@kernel
def from_end(values: np.ndarray, place: int, sign: float) -> float:
    """The value at `place` from the lowest (`sign` 1) or the highest (-1). Near an end it is quicker than `select`."""
    nearest = np.empty(place + 1)
    for i in range(place + 1):
        nearest[i] = math.inf
    for value in values:
        if sign * value < nearest[place]:
            i = place
            while i and nearest[i - 1] > sign * value:
                nearest[i], i = nearest[i - 1], i - 1
            nearest[i] = sign * value
    return float(sign * nearest[place])


@kernel
def median(values: np.ndarray, count: int) -> float:
    """Of those among the first `count` that are not NaN, or 0 if all are. They are reordered."""
    present = 0
    for i in range(count):
        if not math.isnan(values[i]):
            values[present] = values[i]
            present += 1
    if present == 0:
        return 0.0
    upper, lower = select(values, present, present // 2), -math.inf
    for i in range(present // 2):
        lower = max(lower, values[i])
    return upper if present % 2 else 0.5 * lower + 0.5 * upper

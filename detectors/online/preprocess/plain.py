"""The kinds of preprocessing that do not rank: `standardize`, `difference`, `log_return` and `none`."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline
from detectors.online.preprocess.recent import ROUNDING, WINDOW

KINDS = ("none", "standardize", "difference", "log_return")
NONE, STANDARDIZE, DIFFERENCE, LOG_RETURN = range(4)
LARGEST = 1e12  # High powers of a score must stay finite.
ROUGH = 3.0  # In a warm-up a score rests on too little to be larger than this.

MOMENTS = np.dtype([("mean", "<f8"), ("deviation", "<f8")])


@inline
def _standardized(moments: Any, value: float, seen: int, magnitude: float) -> float:
    """Against the mean and deviation of the `seen` values before it, the last WINDOW weighing most."""
    if seen == 0:
        moments.mean, moments.deviation = value, 0.0
        return 0.0
    n = min(seen, WINDOW)
    gap = (value - moments.mean) * math.sqrt(n / (n + 1.0))
    score = gap / max(moments.deviation, 4.0 * ROUNDING * magnitude, 1e-300)
    moments.mean += (value - moments.mean) / (n + 1.0)
    moments.deviation = math.hypot(moments.deviation * math.sqrt(1.0 - 1.0 / n), gap / math.sqrt(n))
    return score


@inline
def score(moments: Any, kind: int, value: float, previous: float, age: int, warming_up: bool) -> float:
    if kind == NONE:
        return min(max(value, -LARGEST), LARGEST)
    if kind == STANDARDIZE:
        found = _standardized(moments, value, age - 1, abs(value))
    elif age == 1:
        found = 0.0
    elif kind == DIFFERENCE:
        found = _standardized(moments, value - previous, age - 2, abs(value))
    else:
        found = _standardized(moments, math.log(value) - math.log(previous), age - 2, abs(math.log(value)) + 1.0)
    limit = ROUGH if warming_up else LARGEST
    return min(max(found, -limit), limit)

"""The kinds of preprocessing that do not rank: `standardize`, `difference`, `log_return` and `none`."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.preprocess.channel import WINDOW
from detectors.online.preprocess.intake import is_watched, take_in
from detectors.online.preprocess.model import ROUNDING

KINDS = ("none", "standardize", "difference", "log_return")
NONE, STANDARDIZE, DIFFERENCE, LOG_RETURN = range(4)
LARGEST = 1e12  # High powers of a score must stay finite.


@inline
def _standardized(channel: Any, value: float, seen: int) -> float:
    """Against the mean and deviation of the `seen` values before it, the last WINDOW weighing most."""
    if seen == 0:
        channel.mean, channel.deviation = value, 0.0
        return 0.0
    n = min(seen, WINDOW)
    gap = (value - channel.mean) * math.sqrt(n / (n + 1.0))
    score = gap / max(channel.deviation, 4.0 * ROUNDING * abs(channel.last), 1e-300)
    channel.mean += (value - channel.mean) / (n + 1.0)
    channel.deviation = math.hypot(channel.deviation * math.sqrt(1.0 - 1.0 / n), gap / math.sqrt(n))
    # The first few rest on too little to be more than a sign.
    return score if channel.age > channel.warmup else min(max(score, -3.0), 3.0)


@kernel
def plain_scores(channels: np.ndarray, values: np.ndarray, first_index: int, scored: np.ndarray, kind: int) -> int:
    """Fill `scored` (see `Preprocessor`) and return the number of rows."""
    for row in range(len(values)):
        for dimension in range(len(channels)):
            channel = channels[dimension]
            previous = channel.last
            score = value = take_in(channel, values[row, dimension], first_index + row)
            watched = False
            if not math.isnan(value):
                if kind == STANDARDIZE:
                    score = _standardized(channel, value, channel.age - 1)
                elif kind != NONE and channel.age == 1:
                    score = 0.0
                elif kind == DIFFERENCE:
                    score = _standardized(channel, value - previous, channel.age - 2)
                elif kind == LOG_RETURN:
                    score = _standardized(channel, math.log(value) - math.log(previous), channel.age - 2)
                score = min(max(score, -LARGEST), LARGEST)
                channel.residuals[(channel.count - 1) & (WINDOW - 1)] = score
                watched = is_watched(channel)
            scored[row, dimension, 0] = score
            scored[row, dimension, 1] = scored[row, dimension, 2] = 1.0 if watched else 0.0
            scored[row, dimension, 3] = 0.0
    return len(values)

"""Rank a forecast's error among the recent ones, and map the rank to a normal score.

Whatever the data's distribution, scores are then close to independent N(0, 1) as long as nothing changes.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from detectors.jit import inline
from detectors.online.numerics import noise
from detectors.online.numerics.simd import count_below
from detectors.online.preprocess.recent import ROUNDING, WINDOW

TIE_BREAK = 2e-3  # Of an error's size: enough to order equal ones in single precision.
LARGEST = 1e30
FULL_WINDOW_SCORES = ndtri((np.arange(WINDOW + 1) + 0.5) / (WINDOW + 1))

# The residuals come first, so that they start on a cache line, which halves the time of a rank.
RANKS = np.dtype([("residuals", "<f4", WINDOW), ("seed", "<u8")], align=True)


@inline
def residual(ranks: Any, value: float, error: float, scale: float, dither: float, position: int) -> np.float32:
    """The error in units of the noise, with ties broken by a hash."""
    chance = noise.uniform(ranks.seed, position)
    if dither > 0.0:
        error += dither * FULL_WINDOW_SCORES[int(chance * WINDOW)]
    error += (TIE_BREAK * (scale + abs(error)) + 4.0 * ROUNDING * abs(value)) * (chance - 0.5)
    return np.float32(min(max(error * (1.0 / scale), -LARGEST), LARGEST))


@inline
def score(ranks: Any, newest: np.float32, position: int, age: int) -> float:
    # One pass over the whole window is quicker than keeping it sorted. Empty places hold infinity.
    rank = count_below(ranks.residuals, newest)
    ranks.residuals[position & (WINDOW - 1)] = newest
    if age > WINDOW:
        return float(FULL_WINDOW_SCORES[rank])
    return noise.normal_quantile((min(rank, age - 1) + 0.5) / age)

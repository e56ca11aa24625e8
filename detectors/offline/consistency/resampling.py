"""The law of Δ₊, the move of the mean that a consistent batch causes."""

import math
from dataclasses import dataclass

import numpy as np

from detectors.checks import Progress
from detectors.jit import kernel

_DRAWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class NullLaw:
    """Sorted draws of Δ₊. `below[i]` is P(Δ₊ ≤ draws[i]) and `above[i]` is P(Δ₊ ≥ draws[i])."""

    draws: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def p_value(self, delta: float) -> float:
        """Twice the smaller tail. A draw that differs from `delta` by rounding alone counts as equal."""
        slack = 1e-9 * (self.draws[-1] - self.draws[0])
        smallest = 1 / (len(self.draws) + 1)
        at_most = int(np.searchsorted(self.draws, delta + slack, side="right"))
        less = int(np.searchsorted(self.draws, delta - slack, side="left"))
        lower = self.below[at_most - 1] if at_most else smallest
        upper = self.above[less] if less < len(self.draws) else smallest
        return float(min(1.0, 2 * lower, 2 * upper))

    def acceptance(self, alpha: float) -> tuple[float, float]:
        """The range of Δ₊ whose p-value is above `alpha`."""
        return float(self.draws[self.below > alpha / 2][0]), float(self.draws[self.above > alpha / 2][-1])


def removal_law(
    reference: np.ndarray, k: int, resamples: int, generator: np.random.Generator, progress: Progress | None
) -> NullLaw:
    """Steps (i) to (v) of section 4.1, with the correction (k/n) · x · φ(x) of Theorem 3.1.

    The sign is that of step (iv), Y_n − Y*_{n−k}: section 2.1 has the opposite one, whose skew is wrong.
    """
    n = len(reference)
    draws = np.sort(_subset_sums(reference - reference.mean(), k, resamples, generator, progress)) / (n - k)
    x = draws * n / (math.sqrt(k) * reference.std(ddof=1))
    correction = k / n * x * np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    tail = _empirical_tail(resamples)
    # The sum can fall, or leave [0, 1], far out in a short tail. The running maximum errs towards larger p-values.
    below = np.maximum.accumulate(np.clip(tail + correction, 1 / (resamples + 1), 1))
    above = np.maximum.accumulate(np.clip(tail - correction[::-1], 1 / (resamples + 1), 1))[::-1]
    return NullLaw(draws, below, above)


def permutation_law(
    pooled: np.ndarray, k: int, resamples: int, generator: np.random.Generator, progress: Progress | None
) -> NullLaw:
    """Δ₊ when any k of all the observations could have been the batch. It is exact for any distribution and size."""
    n = len(pooled) - k
    centred = pooled - pooled.mean()
    sums = _subset_sums(centred, min(k, n), resamples, generator, progress)
    tail = _empirical_tail(resamples)
    return NullLaw(np.sort(sums if k <= n else -sums) / n, tail, tail[::-1])


def _empirical_tail(resamples: int) -> np.ndarray:
    """The observed Δ₊ counts as one more draw."""
    return np.arange(2, resamples + 2) / (resamples + 1)


def _subset_sums(
    values: np.ndarray, size: int, count: int, generator: np.random.Generator, progress: Progress | None
) -> np.ndarray:
    pool = values.copy()
    sums = np.empty(count)
    step = max(_DRAWS_AT_ONCE // size, 1)
    for start in range(0, count, step):
        block = sums[start : start + step]
        _draw_sums(pool, generator.random((len(block), size)), block)
        if progress:
            progress((start + len(block)) / count)
    return sums


@kernel
def _draw_sums(pool: np.ndarray, uniforms: np.ndarray, sums: np.ndarray) -> None:
    """Each sum is that of the first places of a Fisher–Yates shuffle."""
    for draw in range(len(sums)):
        total = 0.0
        for place in range(uniforms.shape[1]):
            other = place + int(uniforms[draw, place] * (len(pool) - place))
            pool[place], pool[other] = pool[other], pool[place]
            total += pool[place]
        sums[draw] = total

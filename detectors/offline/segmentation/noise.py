"""Measures of noise that changes hardly disturb, because they compare neighbours. Values are not missing here."""

import math

import numpy as np
from scipy.special import betaln, gammaln

from detectors.offline.segmentation.moments import Floats

EPSILON = float(np.finfo(np.float64).eps)
# These shares of a Gaussian's values lie within so many standard deviations.
HALF_WITHIN, THREE_QUARTERS_WITHIN = 0.6745, 1.1503
STRETCHES, STRETCH = 32, 4096


def rounding_error(values: Floats, added: int = 0) -> float:
    """What floating point alone can do to these values; to a counter too, that has `added` up so many steps."""
    sizes = np.abs(values)
    error = max(4 * EPSILON * float(np.median(sizes)), 1e-100 * float(sizes.max()))
    if added:
        low, high = np.quantile(values, [0.02, 0.98])
        error += EPSILON * float(high - low) * (10 + added**1.5 / 10)
    return error or 1e-300


def excerpt(values: Floats) -> Floats:
    """Stretches from all over a long series, enough to measure its noise by."""
    if len(values) <= STRETCHES * STRETCH:
        return values
    starts = np.linspace(0, len(values) - STRETCH, STRETCHES).astype(np.int64)
    return values[starts[:, None] + np.arange(STRETCH)].ravel()


def local_sigma(values: Floats, times: Floats | None = None) -> float:
    """The noise around a level or, with `times`, around a line (Gasser et al.'s pseudo-residuals)."""
    floor = rounding_error(values, added=0 if times is None else len(values))
    steps = np.diff(values)
    if times is None:
        errors, reach = np.abs(steps) / math.sqrt(2), 1
    else:
        gaps = np.diff(times)
        share = gaps[:-1] / (gaps[:-1] + gaps[1:])
        errors, reach = np.abs((1 - share) * steps[:-1] - share * steps[1:]) / np.sqrt(2 - 2 * share * (1 - share)), 2
    moved = errors > floor
    if not moved.any():
        return floor
    # One change disturbs `reach` errors in a row. Noise disturbs more.
    if moved.mean() <= 0.5 and np.convolve(moved, np.ones(reach + 1)).max() <= reach:
        return max(floor, float(errors[moved].min()) / 100)
    typical = max(float(np.quantile(errors, 0.75, method="lower")) / THREE_QUARTERS_WITHIN, float(errors[moved].min()))
    return max(floor, typical * math.sqrt(np.mean((errors[errors <= 4 * typical] / typical) ** 2)))


def resolution(values: Floats) -> float:
    """The least standard deviation to believe in: that of rounding to the values' step, if they have one."""
    distinct = np.unique(values)
    step = float(np.median(np.diff(distinct))) if 1 < len(distinct) < len(values) else 0.0
    moves = np.abs(np.diff(values))
    quiet = float(np.quantile(moves[moves > 0], 0.1)) if moves.any() else 0.0
    return max(min(step, quiet) / math.sqrt(12), quiet / 100, rounding_error(values))


def _pairs(values: Floats) -> tuple[Floats, Floats]:
    """Neighbours that are not both 0."""
    first, second = values[:-1], values[1:]
    return first[first + second > 0], second[first + second > 0]


def poisson_dispersion(values: Floats) -> float:
    """The variance of counts over their mean, or 1 if it is not clearly above that."""
    first, second = _pairs(values)
    if not len(first):
        return 1.0
    terms = (first - second) ** 2 / (first + second)
    dispersion = float(np.minimum(terms, 12 * max(1.0, float(np.quantile(terms, 0.7)))).mean())
    return dispersion if dispersion > 1 + 4 / math.sqrt(len(terms)) else 1.0


def exponential_dispersion(values: Floats) -> float:
    """The variance of positive values over their squared mean, or 1 if it is not clearly above that."""
    first, second = _pairs(values)
    if not len(first):
        return 1.0
    # This is 1/(2k + 1) for a gamma law of shape k, whatever its scale.
    contrast = min(float(np.mean(((first - second) / (first + second)) ** 2)), 0.95)
    dispersion = 2 * contrast / (1 - contrast)
    return dispersion if dispersion > 1 + 4 / math.sqrt(len(first)) else 1.0


def negative_binomial_size(values: Floats) -> float:
    """The likeliest size, given the sum of each two neighbours: their law is then beta-binomial, whatever the mean."""
    first, second = _pairs(values)
    every = len(first) // 4000 + 1
    pairs, repeats = np.unique(first[::every] + 1j * second[::every], return_counts=True)
    a, b = pairs.real, pairs.imag
    sizes = np.geomspace(1e6, 1e-2, 65)[:, None]
    ways = gammaln(a + b + 1) - gammaln(a + 1) - gammaln(b + 1)
    likelihood = ways + betaln(a + sizes, b + sizes) - betaln(sizes, sizes)
    # A few pairs straddle a change and may be split in any way.
    likelihood = np.logaddexp(likelihood, np.log(0.01 / (a + b + 1)))
    return float(sizes[np.argmax(likelihood @ repeats), 0])


def is_smooth(values: Floats) -> bool:
    """Independent noise turns at 2/3 of its values, whatever its law and its steps; a random walk at half of them."""
    steps = np.diff(values)
    rising = steps[steps != 0] > 0
    return len(rising) > 1 and float(np.mean(rising[1:] != rising[:-1])) < 0.55

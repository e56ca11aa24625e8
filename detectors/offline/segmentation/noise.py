"""Measures of noise that changes hardly disturb, because they compare neighbours. Values are not missing here."""

import math

import numpy as np
from scipy import ndimage
from scipy.special import betaln, gammaln

from detectors.offline.segmentation.moments import Floats

EPSILON = float(np.finfo(np.float64).eps)
# These shares of a Gaussian's values lie within so many standard deviations.
HALF_WITHIN, THREE_QUARTERS_WITHIN = 0.6745, 1.1503
NEARBY = 61
OUTLIER_SIGMAS = 4


def rounding_error(values: Floats, accumulated: bool = False) -> float:
    """What floating point alone can do to these values; `accumulated`, to a counter that adds up its steps."""
    sizes = np.abs(values)
    error = max(4 * EPSILON * float(np.median(sizes)), 1e-100 * float(sizes.max()))
    if accumulated:
        low, high = np.quantile(values, [0.02, 0.98])
        error += EPSILON * float(high - low) * (10 + len(values) ** 1.5 / 10)
    return error or 1e-300


def local_sigma(values: Floats, times: Floats | None = None) -> float:
    """The noise around a level or, with `times`, around a line (Gasser et al.'s pseudo-residuals)."""
    floor = rounding_error(values, accumulated=times is not None)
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


def tame_outliers(values: Floats, times: Floats, shortest: int) -> Floats:
    """Pull excursions of fewer than `shortest` values towards the running median (Hampel's filter). Steps stay."""
    steps, gaps = np.diff(values), np.diff(times)
    # Without its slope, the tip of a ramp does not look like an outlier.
    drift = np.concatenate([[0], np.cumsum(_running_median(steps / gaps, NEARBY) * gaps)])
    centre = np.clip(drift + _running_median(values - drift, 2 * shortest - 1), values.min(), values.max())
    excess = np.abs(values - centre)
    excess[excess <= 4 * EPSILON * (np.abs(drift) + np.abs(values))] = 0
    sizes = np.abs(np.concatenate([steps[:1], steps])) / math.sqrt(2)
    nearby = _running_median(sizes, NEARBY) / HALF_WITHIN
    overall = float(np.quantile(sizes, 0.75)) / THREE_QUARTERS_WITHIN
    if overall == 0 and np.count_nonzero(excess) >= 5:
        # Mostly equal values with events among them: the events are the noise.
        overall = float(np.median(excess[excess > 0])) / 2
    # A few outliers close together raise the nearby scale too, so it counts only where it is clearly wider.
    limit = OUTLIER_SIGMAS * np.where(nearby > 2 * overall, nearby, overall)
    # A gross error says nothing of the level, not even its side.
    pulled = np.where(excess > 2 * limit, centre, np.clip(values, centre - limit, centre + limit))
    return np.where(excess > limit, pulled, values)


def _running_median(values: Floats, width: int) -> Floats:
    return ndimage.median_filter(values, min(width, (len(values) - 2) | 1), mode="mirror")


def autoregression(residuals: Floats, most: int) -> tuple[Floats, float]:
    """The coefficients (by Burg's method, their number by BIC) and the share of the variance that they leave."""
    forward, backward = residuals[1:], residuals[:-1]
    coefficients, left = np.zeros(0), 1.0
    best, least = (coefficients, left), 0.0
    for order in range(1, most + 1):
        power = float(forward @ forward + backward @ backward)
        if power <= 0:
            break
        reflection = min(max(2 * float(forward @ backward) / power, -1 + 1e-9), 1 - 1e-9)
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
        left *= 1 - reflection**2
        score = len(residuals) * math.log(left) + order * math.log(len(residuals))
        if score < least:
            best, least = (coefficients, left), score
        forward, backward = (forward - reflection * backward)[1:], (backward - reflection * forward)[:-1]
    return best


def lag_one_inflation(residuals: Floats) -> float:
    """(1 + ρ)/(1 − ρ): the long-run variance over the variance, were the residuals a first-order autoregression."""
    steps, sums = np.diff(residuals), residuals[1:] + residuals[:-1]
    return float(sums @ sums) / max(float(steps @ steps), 1e-12 * float(sums @ sums), 1e-300)


def is_smooth(values: Floats) -> bool:
    """Independent noise turns at 2/3 of its values, whatever its law and its steps; a random walk at half of them."""
    steps = np.diff(values)
    rising = steps[steps != 0] > 0
    return len(rising) > 1 and float(np.mean(rising[1:] != rising[:-1])) < 0.55

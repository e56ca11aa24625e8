"""How much a series differs from itself at each lag."""

import math

import numpy as np

from detectors.jit import kernel, vectorized
from detectors.online.numerics.order import from_end

FEWEST = 48  # Entries from which a series says anything of a cycle.
SMOOTH = 2.5  # Standard errors of the sign test in `is_smooth`.
CLIPPED = 100  # One value in this many is cut at either end.
FINEST = 1e-5  # Smaller mean squares are lost in the rounding of the sums.
OVERLAP = 0.8  # The longest lag that is used, as a share of the series.


@kernel
def is_smooth(series: np.ndarray) -> bool:
    """Whether neighbours are more alike than distant entries, by a sign test. If not, a search would be wasted."""
    closer = further = far = 0
    distant = np.empty(len(series))
    stride = int(0.618 * len(series))  # The golden section is near no simple ratio, so near no period.
    for i in range(1, len(series)):
        far += stride - (len(series) if far + stride >= len(series) else 0)
        distant[i] = series[far]
    # A loop of its own, which the compiler can vectorize.
    earlier, later, distant = series[:-1], series[1:], distant[1:]
    for i in range(len(later)):
        near_gap, far_gap = abs(later[i] - earlier[i]), abs(later[i] - distant[i])
        closer += near_gap < far_gap
        further += near_gap > far_gap
    return closer - further > SMOOTH * math.sqrt(closer + further)


@vectorized
def _detrend(series: np.ndarray) -> float:
    """Take out the least-squares line, and return the deviation of what is left."""
    n, total, product, squares = len(series), 0.0, 0.0, 0.0
    for i in range(n):
        total, product = total + series[i], product + (i - 0.5 * (n - 1)) * series[i]
    slope = product / (n * (n * n - 1.0) / 12.0)
    for i in range(n):
        series[i] -= total / n + slope * (i - 0.5 * (n - 1))
        squares += series[i] * series[i]
    return math.sqrt(squares / n)


@kernel
def standardized(means: np.ndarray) -> np.ndarray:
    """Without gaps, outliers or a linear trend, at unit variance; empty if there is too little to go by."""
    n, count, last, largest = len(means), 0, -1, 0.0
    series = np.empty(n)
    for i in range(n):
        if not math.isnan(means[i]):
            for j in range(last + 1, i + 1):
                series[j] = (
                    means[i] if last < 0 or j == i else means[last] + (means[i] - means[last]) * (j - last) / (i - last)
                )
            count, last, largest = count + 1, i, max(largest, abs(means[i]))
    if count < max(FEWEST, n // 2):
        return series[:0]
    for j in range(last + 1, n):
        series[j] = means[last]
    _detrend(series)
    low, high = from_end(series, n // CLIPPED, 1.0), from_end(series, n // CLIPPED, -1.0)
    for i in range(n):
        series[i] = min(max(series[i], low), high)
    spread = _detrend(series)
    if not spread > 1e-6 * largest:  # The memory has single precision.
        return series[:0]
    for i in range(n):
        series[i] /= spread
    return series


@vectorized
def _products(series: np.ndarray, lags: int) -> np.ndarray:
    """Σ x[t]·x[t + lag], four lags at a time, and in single precision as the memory is: reading takes the time.

    At the memory's length that is about as quick as a Fourier transform.
    """
    n = len(series)
    padded, sums = np.zeros(n + 3, np.float32), np.empty(lags + 3)
    for i in range(n):
        padded[i] = series[i]
    for lag in range(0, lags, 4):
        later = padded[lag:]
        a = b = c = d = np.float32(0.0)
        for i in range(n - lag):
            a, b = a + padded[i] * later[i], b + padded[i] * later[i + 1]
            c, d = c + padded[i] * later[i + 2], d + padded[i] * later[i + 3]
        sums[lag], sums[lag + 1], sums[lag + 2], sums[lag + 3] = a, b, c, d
    return sums[:lags]


@kernel
def variogram(series: np.ndarray) -> np.ndarray:
    """The mean of (x[t] - x[t + lag])² for each lag that is used."""
    n = len(series)
    sums = _products(series, int(OVERLAP * n) + 2)
    found = np.empty(len(sums))
    squares = 2.0 * sums[0]
    for lag in range(len(sums)):
        found[lag] = max((squares - 2.0 * sums[lag]) / (n - lag), FINEST)
        squares -= series[lag] ** 2 + series[n - 1 - lag] ** 2
    return found


@kernel
def at_multiples(gaps: np.ndarray, n: int, lag: float, most: int) -> float:
    """The variogram of n entries over the first multiples of a lag, weighted by the pairs behind them."""
    total = weights = 0.0
    for multiple in range(1, most + 1):
        place = multiple * lag
        if place >= OVERLAP * n:
            break
        left = int(place)
        total += (n - place) * (gaps[left] + (place - left) * (gaps[left + 1] - gaps[left]))
        weights += n - place
    return total / weights if weights else math.inf

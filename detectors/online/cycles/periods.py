"""Find the length of a cycle in a stream's memory.

A lag is a period when values that far apart, and at its multiples, differ much less than values at other lags do.
"""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from detectors.jit import kernel
from detectors.online.preprocess.memory import Past

FEWEST_CYCLES = 2.2
CONVINCING = 7.0  # In standard errors; hundreds of lags are tried, again and again.
_SECONDS_BETWEEN_TICKS = (1, 5, 10, 15, 30, 60, 120, 300, 900, 1800, 3600)
DAYS_AND_WEEKS = {span // tick for span in (86400, 604800) for tick in _SECONDS_BETWEEN_TICKS} | {7, 144, 365}
CALENDAR_PERIODS = np.array(sorted(DAYS_AND_WEEKS | {3600 // tick for tick in _SECONDS_BETWEEN_TICKS[:-1]}))


@kernel
def is_smooth(ring: np.ndarray) -> bool:
    """Whether neighbours are more alike than distant entries, by a sign test. If not, a search would be wasted."""
    closer = further = far = 0
    stride = int(0.618 * len(ring))
    for i in range(1, len(ring)):
        far += stride - (len(ring) if far + stride >= len(ring) else 0)
        near_gap, far_gap = abs(ring[i] - ring[i - 1]), abs(ring[i] - ring[far])
        closer += near_gap < far_gap
        further += near_gap > far_gap
    return closer - further > 2.5 * math.sqrt(closer + further)


def _standardized(means: np.ndarray) -> np.ndarray | None:
    """Without gaps, outliers or a linear trend, at unit variance; None if there is too little to go by."""
    present = ~np.isnan(means)
    count = int(present.sum())
    if count < max(48, len(means) // 2):
        return None
    times = np.arange(len(means)) - (len(means) - 1) / 2
    series = means if count == len(means) else np.interp(times, times[present], means[present])
    rounding = 1e-6 * np.abs(series).max()
    for _ in range(2):
        series = series - series.mean() - times * (times @ series) / (times @ times)
        ordered = np.sort(series)
        series = np.clip(series, ordered[len(series) // 100], ordered[-1 - len(series) // 100])
    spread = series.std()
    return (series - series.mean()) / spread if spread > rounding else None


def _products(series: np.ndarray) -> np.ndarray:
    """Σ x[t]·x[t + lag] for each lag."""
    size = fft.next_fast_len(2 * len(series), real=True)
    spectrum = fft.rfft(series, size)
    return fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(series)]


def _variogram(series: np.ndarray) -> np.ndarray:
    """The mean of (x[t] - x[t + lag])² for each lag."""
    squares = np.concatenate([[0.0], np.cumsum(series**2)])
    n = len(series)
    sums = squares[:0:-1] + squares[n] - squares[:n] - 2.0 * _products(series)
    return np.maximum(sums / np.arange(n, 0, -1), 1e-9)


def _at_multiples(variogram: np.ndarray, lags: np.ndarray, most: int = 4) -> np.ndarray:
    """The variogram over the first multiples of each lag, weighted by the pairs behind them."""
    n = len(variogram)
    multiples = np.outer(lags, np.arange(1, most + 1))
    weights = np.where(multiples < 0.8 * n, n - multiples, 0.0)
    return (np.interp(multiples, np.arange(n), variogram) * weights).sum(axis=1) / weights.sum(axis=1)


def _independent_pairs(series: np.ndarray, lag: int) -> float:
    """How many independent comparisons the differences at this lag amount to."""
    products = _products(series[lag:] - series[:-lag])
    pairs = len(products)
    dependence = 1.0 + 2.0 * float(np.sum((products[1 : pairs // 4] / products[0]) ** 2)) if products[0] > 0 else 1.0
    kurtosis = float(np.mean((series * series) ** 2))  # A few events that happen to line up prove little.
    return pairs / dependence / max(1.0, kurtosis / 3.0) ** 2


def _strength(series: np.ndarray, variogram: np.ndarray, lag: float) -> float:
    whole = round(lag)
    contrast = variogram[1 : max(whole, 2)].mean() / _at_multiples(variogram, np.array([lag]), most=16)[0]
    return math.log(contrast) * math.sqrt(_independent_pairs(series, whole)) if contrast > 1.05 else 0.0


def strength(past: Past, period: int) -> float:
    """The evidence for a cycle of this length, in standard errors."""
    series = _standardized(past.means)
    if series is None or not 2 <= period / past.width <= len(series) / 1.9:
        return 0.0
    return _strength(series, _variogram(series), period / past.width)


def misfit(past: Past, period: int) -> float:
    """How much values differ that lie a whole number of periods apart, where 2 is as much as any."""
    series = _standardized(past.means)
    if series is None or period / past.width >= 0.8 * len(series):
        return math.inf
    return float(_at_multiples(_variogram(series), np.array([period / past.width]), most=16)[0])


def _refined(series: np.ndarray, variogram: np.ndarray, lag: int, width: int) -> int:
    """The period in ticks. An hour, a day or a week at a usual sampling rate is preferred where it fits as well."""
    longest = int(len(series) / 2 * width)
    periods = np.arange(max(2, int((0.93 * lag - 1) * width)), min(int((1.07 * lag + 1) * width) + 1, longest) + 1)
    if lag < 12:
        periods = periods[np.abs(periods / width - lag) < 1]
    # Smoothing steadies the minimum for a smooth cycle; a sharp edge shows best without.
    window = lag // 24 + 1
    smooth = _at_multiples(_variogram(uniform_filter1d(series, window, mode="nearest")), periods / width, most=8)
    sharp = _at_multiples(variogram, periods / width, most=8)
    error = 1.0 / math.sqrt(len(series) - lag)
    possible = sharp <= (1.0 + 6.0 * error) * sharp.min()
    smooth = np.where(possible, smooth, np.inf)
    usual = np.isin(periods, CALENDAR_PERIODS) & (smooth <= (1.0 + 2.0 * math.sqrt(window) * error) * smooth.min())
    return int(periods[np.where(usual, smooth, np.inf).argmin() if usual.any() else smooth.argmin()])


def search(past: Past, shortest: int) -> tuple[float, int] | None:
    """The strength and length of the best convincing cycle of at least `shortest` entries."""
    series = _standardized(past.means)
    if series is None or len(series) <= FEWEST_CYCLES * (shortest + 1):
        return None
    variogram = _variogram(series)
    lags = np.arange(shortest, int(len(series) / FEWEST_CYCLES) + 1)
    usual = np.cumsum(variogram[1:])[lags - 2] / (lags - 1)
    if (usual / variogram[lags]).max() < 1.0 + 0.6 * CONVINCING / math.sqrt(len(series)):
        return None
    misfits = _at_multiples(variogram, lags)
    gain = 1.0 - misfits / usual
    lag = int(lags[gain.argmax()])
    # Every multiple of a period fits as well as the period does.
    for parts in range(lag // shortest, 1, -1):
        near = np.arange(lag // parts, min(lag // parts + 2, lags[-1] + 1)) - shortest
        best = near[misfits[near].argmin()]
        if gain[best] > 0 and usual[lag - shortest] - misfits[best] > 0.85 * gain.max() * usual[lag - shortest]:
            lag = int(lags[best])
            break
    found = _strength(series, variogram, lag)
    if found <= CONVINCING:
        return None
    period = _refined(series, variogram, lag, past.width)
    # A machine's own swings keep time for a few repeats and then slip. The calendar's do not.
    proven = period in CALENDAR_PERIODS or found > 2.0 * CONVINCING or len(series) > 10 * lag
    return (found, period) if proven else None

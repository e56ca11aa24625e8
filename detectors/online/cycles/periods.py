"""Find the length of a cycle in a stream's memory.

A lag is a period when values that far apart, and at its multiples, differ much less than values at other lags do.
"""

import math

import numpy as np

from detectors.jit import kernel, vectorized
from detectors.online.cycles.memory import Past, recalled
from detectors.online.cycles.variogram import at_multiples, is_smooth, standardized, variogram

FEWEST_CYCLES = 2.2
CONVINCING = 7.0  # In standard errors; hundreds of lags are tried, again and again.
LONGEST_DEPENDENCE = 2048
LEAST_CONTRAST = 1.05  # Between the usual difference and that of values a period apart.
# Multiples that are compared to choose a lag, to refine it, and to judge it.
CHOOSING, REFINING, JUDGING = 4, 8, 16
AS_GOOD = (
    0.85  # Every multiple of a period fits as well as the period does, so a divisor wins with this share of the gain.
)
NEARBY = 0.07  # The period is sought within this share of the lag.
SHORT_LAG, SMOOTHING = 12, 24  # A shorter lag is exact to one entry. A longer is refined on means of this part of it.
POSSIBLE, PREFERRED = 6.0, 2.0  # Standard errors within which a period may be the best, and a calendar's is taken.
# A machine's own swings keep time for a few repeats and then slip. The calendar's do not, so others need more proof.
PROVEN, PROVEN_REPEATS = 2.0 * CONVINCING, 10

_SECONDS_BETWEEN_TICKS = (1, 5, 10, 15, 30, 60, 120, 300, 900, 1800, 3600)
DAYS_AND_WEEKS = {span // tick for span in (86400, 604800) for tick in _SECONDS_BETWEEN_TICKS} | {7, 144, 365}
CALENDAR = DAYS_AND_WEEKS | {3600 // tick for tick in _SECONDS_BETWEEN_TICKS[:-1]}
_CALENDAR_PERIODS = np.array(sorted(CALENDAR))


@kernel
def _log_contrast(series: np.ndarray, gaps: np.ndarray, lag: float) -> float:
    """Of the usual difference over that at this lag, discounted where a few events may just have lined up."""
    whole, usual, kurtosis = max(round(lag), 2), 0.0, 0.0
    for shorter in range(1, whole):
        usual += gaps[shorter] / (whole - 1)
    for value in series:
        kurtosis += (value * value) ** 2
    contrast = usual / at_multiples(gaps, len(series), lag, JUDGING)
    return math.log(contrast) / max(1.0, kurtosis / len(series) / 3.0) if contrast > LEAST_CONTRAST else 0.0


@vectorized
def _strength(series: np.ndarray, gaps: np.ndarray, lag: float, wanted: float) -> float:
    """In standard errors. What cannot reach `wanted` is given as 0."""
    contrast, whole = _log_contrast(series, gaps, lag), round(lag)
    pairs = len(series) - whole
    differences = np.empty(pairs)
    for i in range(pairs):
        differences[i] = series[i + whole] - series[i]
    # These amount to fewer independent comparisons than there are pairs.
    dependence, variance = 1.0, 0.0
    for shift in range(min(pairs // 4, LONGEST_DEPENDENCE)):
        later, product = differences[shift:], 0.0
        for i in range(len(later)):
            product += differences[i] * later[i]
        variance = variance if shift else product
        dependence += 2.0 * (product / variance) ** 2 if shift and variance > 1e-100 else 0.0
        if contrast**2 * pairs <= wanted**2 * dependence:
            return 0.0
    return contrast * math.sqrt(pairs / dependence)


def strength(past: Past, period: int) -> float:
    """The evidence for a cycle of this length, in standard errors."""
    series = standardized(past.means)
    if not 2 <= period / past.width <= len(series) / 1.9:
        return 0.0
    return _strength(series, variogram(series), period / past.width, 0.0)


def misfits(past: Past, *periods: int) -> list[float]:
    """How much values differ that lie a whole number of each period apart, where 2 is as much as any."""
    series = standardized(past.means)
    if not len(series):
        return [math.inf] * len(periods)
    gaps = variogram(series)
    return [at_multiples(gaps, len(series), period / past.width, JUDGING) for period in periods]


@kernel
def _best_lag(gaps: np.ndarray, n: int, shortest: int) -> int:
    longest = int(n / FEWEST_CYCLES)
    misfit, total = np.empty(longest + 1), 0.0
    best, best_gain, best_usual = 0, 0.0, 0.0
    for lag in range(2, longest + 1):
        total += gaps[lag - 1]
        misfit[lag], usual = at_multiples(gaps, n, float(lag), CHOOSING), total / (lag - 1)
        if lag >= shortest and 1.0 - misfit[lag] / usual > best_gain:
            best, best_gain, best_usual = lag, 1.0 - misfit[lag] / usual, usual
    for parts in range(best // shortest, 1, -1):
        lag = best // parts + (best // parts < longest and misfit[best // parts + 1] < misfit[best // parts])
        if best_usual - misfit[lag] > AS_GOOD * best_gain * best_usual:
            total = 0.0
            for shorter in range(1, lag):
                total += gaps[shorter]
            if misfit[lag] < total / (lag - 1):
                return lag
    return best


@kernel
def _refined(sharp: np.ndarray, smooth: np.ndarray, n: int, lag: int, width: int) -> int:
    """The period in ticks. An hour, a day or a week at a usual sampling rate is preferred where it fits as well.

    Smoothing steadies the minimum for a smooth cycle; a sharp edge shows best without.
    """
    reach = NEARBY * lag + 1.0 if lag >= SHORT_LAG else 1.0 - 1e-9
    first, last = max(2, math.ceil((lag - reach) * width)), min(int((lag + reach) * width), n * width // 2)
    error, least = 1.0 / math.sqrt(n - lag), math.inf
    for period in range(first, last + 1):
        least = min(least, at_multiples(sharp, n, period / width, REFINING))
    best, misfit, fits = first, math.inf, np.empty(last + 1 - first)
    for period in range(first, last + 1):
        possible = at_multiples(sharp, n, period / width, REFINING) <= (1.0 + POSSIBLE * error) * least
        fits[period - first] = at_multiples(smooth, n, period / width, REFINING) if possible else math.inf
        if fits[period - first] < misfit:
            best, misfit = period, fits[period - first]
    misfit *= 1.0 + PREFERRED * math.sqrt(lag // SMOOTHING + 1) * error
    for period in _CALENDAR_PERIODS:
        if first <= period <= last and fits[period - first] <= misfit:
            best, misfit = period, fits[period - first]
    return best


@kernel
def _moving_sums(series: np.ndarray, window: int) -> np.ndarray:
    """Centred on each entry. Beyond the ends, the end's value repeats."""
    n, total = len(series), 0.0
    sums = np.empty(n)
    for i in range(1 - window, n):
        total += series[min(max(i + (window - 1) // 2, 0), n - 1)]
        if i >= 0:
            sums[i] = total
            total -= series[max(i - window // 2, 0)]
    return sums


@kernel
def _search(means: np.ndarray, width: int, shortest: int) -> tuple[float, int]:
    if len(means) <= FEWEST_CYCLES * (shortest + 1):
        return 0.0, 0
    series = standardized(means)
    if not len(series):
        return 0.0, 0
    n, gaps = len(series), variogram(series)
    lag = _best_lag(gaps, n, max(shortest, 2))
    found = _strength(series, gaps, float(lag), CONVINCING) if lag else 0.0
    if found <= CONVINCING:
        return 0.0, 0
    smooth = variogram(_moving_sums(series, lag // SMOOTHING + 1)) if lag >= SMOOTHING else gaps
    period, proven = _refined(gaps, smooth, n, lag, width), found > PROVEN or n > PROVEN_REPEATS * lag
    for usual in _CALENDAR_PERIODS:
        proven |= period == usual
    return (found, period) if proven else (0.0, 0)


def search(past: Past, shortest: int) -> tuple[float, int]:
    """The strength and length of the best convincing cycle of at least `shortest` entries; zeros if there is none."""
    return _search(np.ascontiguousarray(past.means, float), int(past.width), shortest)


@kernel
def search_memory(memory: np.ndarray, resolution: int, entries: int, shortest: int) -> tuple[float, int]:
    """The same among the latest entries of a memory, unless they are plain noise."""
    _, width, means, _ = recalled(memory, resolution, entries)
    return _search(means, width, shortest) if is_smooth(means) else (0.0, 0)

"""Fits a cycle beside the series' own course, so that the search can be given the values without it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from detectors.offline.segmentation import dynamic, families, moments, periods
from detectors.offline.segmentation.cost import Problem, Progress, grain_for
from detectors.offline.segmentation.hybrid import Hybrid
from detectors.offline.segmentation.moments import Floats, Indices
from detectors.offline.segmentation.penalty import fixed_price

# Course, period and profile are fitted in turn. With many repeats they hardly disturb each other.
MOST_ROUNDS, FEW_REPEATS, MANY_REPEATS = 12, 10, 50
# With fewer repeats, the cycle's power must be this many times that of the frequencies around it; far more, if that is
# the sole evidence.
PEAK_RATIO, SOLE_PEAK_RATIO = 30, 500
# No profile is trusted to be closer than this share of its spread.
PRECISION = 1e-3
# A longer cycle, such as a week beside a day, must leave at most this share of the variance.
CLEARLY_BETTER = 0.85
# How far the online search's period may be off, as a share.
PERIOD_ERROR = 0.04
# A harmonic or a correction of the period counts from this many standard errors.
SIGNIFICANT = 4
MOST_TURNS = 500
SPREAD_PHASES = 8


@dataclass(frozen=True)
class Cycle:
    """`effect` is what it adds to each value, or to its logarithm if it `multiplies`.

    `variance` is what is left, and `unevenness` that variance in the noisiest part of the cycle over the average.
    """

    period: float
    effect: Floats
    variance: float
    unevenness: float
    parameters: int
    multiplies: bool = False

    def removed_from(self, values: Floats) -> Floats:
        return values / np.exp(self.effect) if self.multiplies else values - self.effect

    @property
    def note(self) -> str:
        period = f"{self.period:,.{max(0, 3 - int(math.log10(self.period)))}f}"
        period = period.rstrip("0").rstrip(".") if "." in period else period
        how = "divided" if self.multiplies else "taken"
        return f"A cycle of {period} rows was {how} out; the segments describe what is left."


def find_cycle(values: Floats, times: Floats, progress: Progress) -> Cycle | None:
    """The cycle of values that are all present and not all equal, if they have one."""
    scaled = (values - values.mean()) / np.ptp(values)
    grid = _on_grid(scaled, times)
    best = None
    found = periods.likely_periods(grid)
    for period in found or periods.main_wave(grid):
        if not periods.is_calendar(period) and _is_switching(periods.usual_shape(grid, period)):
            return best
        multiplies = _spreads_with_level(values, times, period)
        # In logarithms, this unit makes the variances comparable.
        unit = float(np.ptp(values)) * (math.exp(-np.log(values).mean()) if multiplies else 1)
        additive = np.log(values / values.mean()) / unit if multiplies else scaled
        # Over few repeats, lines can settle on a wrong turn where levels would find the step.
        courses = (False, True) if len(grid) < FEW_REPEATS * period else (True,)
        ratio = PEAK_RATIO if found else SOLE_PEAK_RATIO
        fits = filter(None, [_fitted(additive, times, period, lines, ratio, progress) for lines in courses])
        cycle = min(fits, key=lambda fit: fit.variance, default=None)
        if cycle and (not best or cycle.variance < CLEARLY_BETTER * best.variance):
            best = replace(cycle, effect=cycle.effect * unit, multiplies=multiplies)
    return best


def _on_grid(values: Floats, times: Floats, missing: float = np.nan) -> Floats:
    if times[-1] - times[0] == len(times) - 1:
        return values
    grid = np.full(int(times[-1] - times[0]) + 1, missing)
    grid[(times - times[0]).astype(np.int64)] = values
    return grid


def _is_switching(profile: Floats) -> bool:
    """Whether a few levels draw it better than as many parameters of waves do. Its switches are then changes."""
    levels, shortest = 5, 2
    if len(profile) < 2 * levels * shortest or not np.ptp(profile):
        return False
    blocks = Problem([families.Gaussian(profile, 1.0)], len(profile), 1).blocks()
    left_by_levels = 2 * dynamic.by_count(blocks, shortest, levels, lambda _: None)[-1].cost
    waves = fft.rfft(profile)
    waves[:levels] = 0
    gain = float(np.sum(fft.irfft(waves, len(profile)) ** 2)) - left_by_levels
    # Both leave the profile's noise, which says nothing of its shape.
    noise = float(np.sort(np.diff(profile) ** 2)[:-levels].mean()) / 2
    return bool(gain > max(left_by_levels - noise * len(profile), SIGNIFICANT**2 * noise))


def _spreads_with_level(values: Floats, times: Floats, period: int) -> bool:
    """Whether values one period apart differ by a steadier share than amount, by their Laplace likelihood."""
    if values.min() <= 0:
        return False
    grid = _on_grid(values, times)
    logs = np.log(grid)
    amount, share = (float(np.nanmean(np.abs(x[period:] - x[:-period]))) for x in (grid, logs))
    return share * math.exp(np.nanmean(logs)) < (1 - 1 / math.sqrt(len(values))) * amount


def _fitted(
    values: Floats, times: Floats, guess: int, lines: bool, peak_ratio: float, progress: Progress
) -> Cycle | None:
    times = times - times[len(times) // 2]
    span = times[-1] - times[0] + 1
    period, effect = float(guess), np.zeros(len(values))
    for done in range(MOST_ROUNDS):
        # At first the course has few turns and the profile few harmonics, so that neither takes the other's part.
        rest = _less_course(values - effect, times if lines else None, guess, 1 if done else 4)
        most = 2**done if span < FEW_REPEATS * guess and done < 3 else guess
        cyclic = effect + rest - uniform_filter1d(rest, guess)
        if not done and span > guess / PERIOD_ERROR / 4:
            period = _peak_period(cyclic, times, guess)
        profile = _Profile(cyclic, times, period, most)
        if not len(profile.harmonics) and most >= guess:
            return None
        period = profile.better_period(guess)
        before, effect = effect, (profile if period == profile.period else _Profile(cyclic, times, period, most)).effect
        left = cyclic - effect
        variance = float(left @ left) / len(left) + PRECISION**2 * float(effect @ effect) / len(left)
        progress(1 - 0.5 ** (done + 1))
        # What the round has moved in a whole cycle is lost in the noise of one value.
        if np.mean((effect - before) ** 2) * period < variance and most >= guess:
            break
    if (span < MANY_REPEATS * period or peak_ratio > PEAK_RATIO) and _peak_ratio(left, effect, times) < peak_ratio:
        return None
    squares = left**2
    parts = (times / period % 1 * SPREAD_PHASES).astype(np.int64)
    counts = np.maximum(np.bincount(parts), 1)
    # Less what chance adds to the largest of them.
    noisiest = float(np.max(np.bincount(parts, squares) / counts / (1 + SIGNIFICANT * np.sqrt(2 / counts))))
    # The search gives whole rows, and so may give a multiple of the period.
    period /= int(np.gcd.reduce(profile.strong))
    return Cycle(period, effect, variance, max(1.0, noisiest / variance), 2 * len(profile.harmonics))


def _peak_ratio(left: Floats, effect: Floats, times: Floats) -> float:
    """How far the main harmonic rises above the frequencies around it. Those of slow noise do not."""
    waves, noise = (np.abs(fft.rfft(_on_grid(values, times, 0.0))) ** 2 for values in (effect, left))
    peak = int(waves.argmax())
    return float(waves[peak] / max(noise[int(0.6 * peak) : int(1.6 * peak) + 2].mean(), 1e-300))


def _less_course(values: Floats, times: Floats | None, period: int, caution: float) -> Floats:
    """The residuals of levels or, with `times`, of lines between the main jumps and turns."""
    rows, sigma = len(values), float(np.std(values - uniform_filter1d(values, period))) or 1.0
    cost = families.Gaussian(values, sigma) if times is None else families.Trend(values, sigma, times)
    problem = Problem([cost], rows, 4, grain_for(rows))
    # All that repeats is worth less than this in each cycle, so the course leaves it be.
    price = caution * max(period / 2, 3 * fixed_price(rows, 2))
    blocks = problem.blocks(Hybrid(problem).promising(price, MOST_TURNS))
    edges = dynamic.by_penalty(blocks, problem.min_length, [price], lambda _: None)[0].edges
    return moments.fit(values, times, edges)[1]


def _peak_period(cyclic: Floats, times: Floats, guess: int) -> float:
    """From the spectrum's highest peak near a harmonic. Over many repeats, a guess that is a little off drifts away."""
    grid = _on_grid(cyclic, times, 0.0)
    size = fft.next_fast_len(2 * len(grid), real=True)
    heights = np.abs(fft.rfft(grid.astype(np.float32), size))
    lowest = int(size / guess * (1 - PERIOD_ERROR))
    peak = lowest + int(heights[lowest:].argmax())
    period = round(peak * guess / size) * size / peak
    # Within a bin of the peak, the guess is as good as the peak.
    return period if guess / peak < abs(period - guess) < max(1.0, PERIOD_ERROR * guess) else guess


class _Profile:
    """The harmonics of a period that need not be whole, up to twice the highest that stands out from the noise."""

    def __init__(self, cyclic: Floats, times: Floats, period: float, most: int) -> None:
        self.period, self._times = period, times
        self._points = 2 ** max(14, math.ceil(math.log2(32 * period)))
        self._phases: Indices = np.rint(times * (self._points / period)).astype(np.int64) & (self._points - 1)
        span = times[-1] - times[0] + 1
        self._waves = np.zeros(int(period / 2) + 1, complex)
        self._left = cyclic
        # Harmonics are orthogonal only over whole cycles without gaps. Further passes fit what one leaves.
        unfitted = min(period / span + 1 - len(times) / span, 0.6)
        for _ in range(math.ceil(math.log(PRECISION / 10) / math.log(unfitted))):
            sums = fft.rfft(np.bincount(self._phases, self._left, self._points))[: len(self._waves)]
            sums[-1] /= 2 if period - 2 * (len(sums) - 1) < period / span else 1
            self._waves[1:] += sums[1:] / span
            self._left = cyclic - self._drawn(self._waves)
        power = np.abs(self._waves) ** 2
        noise = float(self._left @ self._left) / max(len(times) - period, 1) / len(times)
        self.harmonics = np.flatnonzero(power > (SIGNIFICANT**2 / 2 + math.log(len(power))) * noise)
        self.strong = np.flatnonzero(power >= max(power.max() / 100, power[self.harmonics].min(initial=np.inf)))
        self._waves[min(2 * self.harmonics.max(initial=0), most) + 1 :] = 0
        self.effect = self._drawn(self._waves)
        self._left = cyclic - self.effect

    def better_period(self, guess: int) -> float:
        """One Gauss–Newton step; or a whole number, where that fits as well."""
        waves = np.zeros_like(self._waves)
        waves[self.strong] = self._waves[self.strong] * 2j * np.pi * self.strong
        pull = self._drawn(waves) * self._times / -(self.period**2)
        weight = float(pull @ pull)
        if self.period < 3 or not weight:
            return self.period
        period = self.period + float(pull @ self._left) / weight
        error = math.sqrt(float(self._left @ self._left) / len(pull) / weight)
        if abs(period - self.period) > PERIOD_ERROR * self.period:
            return self.period
        return next((whole for whole in (guess, round(period)) if abs(period - whole) < SIGNIFICANT * error), period)

    def _drawn(self, waves: np.ndarray) -> Floats:
        return (fft.irfft(waves, self._points) * self._points)[self._phases]

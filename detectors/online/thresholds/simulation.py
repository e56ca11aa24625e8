"""The curve of a statistic, from a long run on change-free data."""

import math
from collections.abc import Callable

import numpy as np

from detectors.online.thresholds import Curve

BUDGET = 15.0  # Seconds, as `tick_cost` counts them; a clock would make thresholds differ from run to run.
FEWEST_TICKS, MOST_TICKS = 20_000, 4_000_000
RUN = 20_000
FEWEST_ALARMS = 12


def _count_alarms(statistics: np.ndarray, threshold: float, pause: int) -> int:
    """Alarms that the threshold would have raised: an excursion counts once, until `pause` ticks after it ends."""
    above = np.flatnonzero(statistics > threshold)
    return int(len(above) > 0) + int((np.diff(above) > pause).sum())


def curve_from(statistics: np.ndarray, pause: int = 40) -> Curve:
    """The curve of a statistic that ran without a threshold, extended by a straight line where alarms get too few."""
    ticks = len(statistics)
    top = np.sort(statistics)[::-1]
    levels = np.unique(top[np.geomspace(1, ticks // 5, 80).astype(int)])
    counts = np.array([_count_alarms(statistics, level, pause) for level in levels])
    # Below the level with the most excursions they merge, and their number says nothing.
    levels, counts = levels[counts.argmax() :], counts[counts.argmax() :]
    points: Curve = []
    for level, count in zip(levels, counts, strict=True):
        log_arl = math.log(ticks / max(count, 1))
        if count >= FEWEST_ALARMS and (not points or log_arl > points[-1][0] + 0.4):
            points.append([log_arl, float(level)])
    if not points:
        points = [[math.log(ticks / FEWEST_ALARMS), float(top[0]) or 1.0]]

    # In an exponential tail, the slope is the mean height of the excursions above any level within it.
    base = levels[np.argmax(counts <= max(10 * FEWEST_ALARMS, counts[0] // 400))]
    base = max(base, levels[np.argmax(counts <= counts[0] // 2)])
    above = np.flatnonzero(statistics > base)
    slope = 0.1 * points[-1][1]
    if len(above):
        peaks = np.maximum.reduceat(statistics[above], np.flatnonzero(np.diff(above, prepend=-2 * pause) > pause))
        slope = float((peaks - base).mean()) * (1.0 + 1.0 / math.sqrt(len(peaks)))  # One standard error to be safe.
        start = math.log(ticks / len(peaks))
        points = [point for point in points if point[0] < start - 0.2 and point[1] < base] + [[start, float(base)]]
    points.append([30.0, points[-1][1] + slope * (30.0 - points[-1][0])])
    return [[round(log_arl, 3), float(f"{level:.5g}")] for log_arl, level in points]


def simulate(null_run: Callable[[int, int], np.ndarray], tick_cost: float, budget: float) -> Curve:
    """`null_run(seed, ticks)` gives the statistic, never restarted by an alarm. The result is the same every time."""
    ticks = int(min(max(budget / tick_cost, FEWEST_TICKS), MOST_TICKS * budget / BUDGET))
    statistics = np.concatenate([null_run(run, RUN) for run in range(max(1, ticks // RUN))])
    return curve_from(statistics)

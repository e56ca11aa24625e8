"""From a run length to a threshold.

A curve lists thresholds against the run lengths that they gave on simulated change-free data. Curves of the common
configurations ship in thresholds.json (`python -m benchmarks.threshold_table` makes it); others are simulated on need.
"""

import functools
import json
import math
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np

from detectors.errors import InputError

Curve = list[list[float]]  # Rows of [log run length, threshold], both rising.

MARGIN = 1.2  # Aim this far above the run length asked for, to cover simulation error and imperfect preprocessing.
NEVER = 1e300
BUDGET = 15.0  # Seconds, as `tick_cost` counts them; a clock would make thresholds differ from run to run.
FEWEST_TICKS, MOST_TICKS = 20_000, 4_000_000
RUN = 20_000
FEWEST_ALARMS = 12
_WITHOUT_EFFECT = ("arl", "threshold", "seed", "warmup", "period", "device")
_simulated: dict[str, Curve] = {}


def key(options: Mapping[str, Any], dimensions: int) -> str:
    """A readable name for a configuration."""
    named = {name: value for name, value in options.items() if name not in (*_WITHOUT_EFFECT, "method")}
    if named["preprocess"] in ("difference", "log_return"):
        named["preprocess"] = "standardize"  # Which they end in.
    settings = (f"{name}={value}".replace(" ", "") for name, value in sorted(named.items()))
    return " ".join((options["method"], f"dimensions={dimensions}", *settings))


@functools.cache
def _shipped() -> dict[str, Curve]:
    table: dict[str, Curve] = json.loads(resources.files(__package__).joinpath("thresholds.json").read_text())
    return table


def known(name: str) -> Curve | None:
    return _shipped().get(name) or _simulated.get(name)


def checked_curve(curve: Any) -> Curve:
    points = np.asarray(curve, float)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise InputError("a threshold curve is two or more rows of [log run length, threshold]", "curve")
    if (np.diff(points[:, 0]) <= 0).any():
        raise InputError("the run lengths of a threshold curve must rise", "curve")
    return list(points.tolist())


def threshold_for(curve: Curve, arl: float) -> float:
    log_arls, levels = np.transpose(curve)
    return float(np.interp(math.log(MARGIN * arl), log_arls, levels))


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


def null_statistics(options: Mapping[str, Any], dimensions: int, ticks: int) -> np.ndarray:
    """The statistic, never restarted by an alarm, over runs of change-free data."""
    from detectors.online.registry import create  # The registry's methods import this module.

    settings = {name: value for name, value in options.items() if name not in ("arl", "warmup")}
    settings |= {"threshold": NEVER, "period": None}
    if settings.get("preprocess") in ("difference", "log_return"):
        settings["preprocess"] = "standardize"
    runs = []
    for run in range(max(1, ticks // RUN)):
        detector = create(settings | {"seed": run}, dimensions)
        runs.append(detector.trace(detector._null_values(np.random.default_rng([2024, run]), RUN))[1])
    statistics = np.concatenate(runs)
    return np.where(statistics < NEVER, statistics, 0.0)  # A jump is a test of its own.


def simulate(options: Mapping[str, Any], dimensions: int, budget: float = BUDGET) -> Curve:
    """The curve of a configuration. Takes some seconds, and gives the same result every time."""
    from detectors.online.registry import create

    detector = create(options, dimensions)
    ticks = min(max(budget / detector.tick_cost, FEWEST_TICKS), MOST_TICKS * budget / BUDGET)
    curve = curve_from(null_statistics(detector.options, dimensions, int(ticks)))
    if budget == BUDGET:
        if len(_simulated) >= 1000:
            _simulated.clear()
        _simulated[detector._null_key()] = curve
    return curve

"""What is usual for a series, from its values before a change: its slope, its level and the size of its steps."""

import math

import numpy as np

from detectors.monitor.incidents.gauges import BLOCK, BLOCKS, SHORTEST_BLOCK, Gauge

RECENT = 256  # The ticks before the change that give the usual level.
SLACK = 2.0  # A level within so many standard deviations of the old one is as good as back.
_SWING_SLACK = 2.0  # The factor by which a window may be calmer or livelier than any before the fault.
_MAD = 1.4826
_SWITCHES = 6  # So many moves to and from its level make leaving it a stream's habit.


def _block_means(values: np.ndarray) -> np.ndarray:
    return values[len(values) % BLOCK :].reshape(-1, BLOCK).mean(axis=1)


def _deviation(gaps: np.ndarray) -> float:
    return _MAD * float(np.median(np.abs(gaps))) if len(gaps) else 0.0


def steady_slope(ticks: np.ndarray, values: np.ndarray) -> float:
    """The rise with each tick, if the values have clearly kept it up; else 0."""
    slopes = np.diff(_block_means(values)[::-4]) / np.diff(_block_means(ticks)[::-4])
    if len(slopes) < 3:
        return 0.0
    slope = float(np.median(slopes))
    usual = slopes[np.abs(slopes - slope) <= 4 * _deviation(slopes - slope)]
    return float(usual.mean()) if abs(slope) * math.sqrt(len(slopes)) > 6 * _deviation(slopes - slope) else 0.0


def usual_level(values: np.ndarray, said: float | None) -> tuple[float, Gauge, float]:
    """The level before the change, a gauge of the distance from it, and the noise as it counts in a long mean."""
    means, recent = _block_means(values), values[-RECENT:]
    block_noise = _deviation(np.diff(means)) / math.sqrt(2)
    anchor = float(np.median(means[-3:])) if said is None else said
    # An earlier fault, or a level that has since wandered off, is not what was normal.
    latest = means[-RECENT // BLOCK :]
    sides = np.sign(latest - anchor) * (np.abs(latest - anchor) > 4 * block_noise)
    if np.count_nonzero(np.diff(sides)) >= _SWITCHES and abs(latest.mean() - anchor) < 2 * latest.std():
        sides, block_noise = np.zeros(len(latest)), float(latest.std())
    usual = recent[-len(sides) * BLOCK :][np.repeat(sides == 0, BLOCK)]
    level = float(usual.mean()) if len(usual) else anchor
    noise = float(usual.std()) if len(usual) else _deviation(np.diff(recent)) / math.sqrt(2)
    lag = min(BLOCK, len(means) // 3)
    gained = _deviation(means[lag:] - means[:-lag]) ** 2 - 2 * block_noise**2 if lag > 1 else 0.0
    diffusion = gained / (lag * BLOCK) if gained > 2 * block_noise**2 else 0.0
    slack = SLACK * noise
    return level, Gauge("level", 0.0, noise, slack, slack, diffusion=diffusion), max(noise, block_noise * BLOCK**0.5)


def usual_swing(values: np.ndarray) -> Gauge:
    steps = np.abs(np.diff(values))
    recent = steps[-RECENT:]
    recent = np.minimum(recent, np.quantile(recent, 0.98) or np.inf)
    usual, length = float(recent.mean()), min(BLOCKS * SHORTEST_BLOCK, len(steps))
    calmest, liveliest = np.quantile(np.convolve(steps, np.full(length, 1 / length), "valid"), (0.05, 0.9)).tolist()
    below, above = usual - min(calmest, usual) / _SWING_SLACK, max(liveliest, usual) * _SWING_SLACK - usual
    return Gauge("swing", usual, float(recent.std()), below, above, is_rough=True)

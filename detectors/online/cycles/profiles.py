"""Learn the shape of a cycle from a channel's memory: the median of its latest repeats, which one odd day leaves be."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from detectors.online.preprocess.channel import BLOCKS, FINE, PHASES, SPREAD_PHASES, TICKS
from detectors.online.preprocess.memory import Past, cycle_at, recall

MOST_CYCLES = 64
MOST_LONG_CYCLES = 7


def past_for(channel: np.void, period: int, next_index: int) -> Past:
    """The finest memory that holds enough repeats of the period."""
    return recall(channel, 0 if period <= TICKS // 4 else 1 if period <= FINE * BLOCKS // 3 else 2, next_index)


def _median(table: np.ndarray) -> np.ndarray:
    """Down each column, of what is not missing; 0 if all is."""
    ordered, counts = np.sort(table, axis=0), (~np.isnan(table)).sum(axis=0)
    columns = np.arange(table.shape[1])
    return np.nan_to_num(0.5 * (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]))


def _folded(past: Past, values: np.ndarray, period: int, phases: int) -> np.ndarray:
    """A row for each of the latest cycles, newest first, and a column for each phase."""
    centres = past.centres
    at = (np.arange(phases) + 0.5) * period / phases - 0.5
    newest = at + np.floor((centres[-1] - at) / period) * period
    cycles = min(
        int(np.ceil(len(values) * past.width / period)), max(MOST_LONG_CYCLES, min(TICKS // period, MOST_CYCLES))
    )
    return np.interp(newest - period * np.arange(cycles)[:, None], centres, values, left=np.nan)


def _levels(past: Past, values: np.ndarray, period: int) -> np.ndarray:
    """The mean over the cycle around each entry, which holds trends and shifts but nothing of the cycle itself."""
    length = max(1, min(round(period / past.width), len(values)))
    present = ~np.isnan(values)
    sums, counts = (np.concatenate([[0.0], np.cumsum(x)]) for x in (np.where(present, values, 0.0), present))
    means = (sums[length:] - sums[:-length]) / np.maximum(counts[length:] - counts[:-length], 1)
    return means[np.clip(np.arange(len(values)) - length // 2, 0, len(means) - 1)]


def shape(past: Past, period: int) -> tuple[np.ndarray, int]:
    """The cycle's profile, centred on 0, and the number of repeats behind it."""
    phases = min(period // past.width, PHASES)
    table = _folded(past, past.means, period, phases)
    levels = _folded(past, _levels(past, past.means, period), period, phases)
    # A steady trend, or the level of each repeat, is not part of the shape.
    slope = float(_median(_median(levels[:-1] - levels[1:])[:, None])[0]) if len(levels) > 1 else 0.0
    complete = ~np.isnan(levels).any(axis=1)
    steps = -np.diff(levels[complete].mean(axis=1))
    steady = len(steps) > 0 and np.all(np.abs(steps - steps.mean()) <= 0.25 * abs(steps.mean()))
    if steady:
        times = _folded(past, past.centres, period, phases)
        table = table - (times - past.centres[-1]) * slope / period
    profile = _median(table)
    for _ in range(2):
        profile = _median(table - _median((table - profile).T)[:, None])
    return profile - profile.mean(), int(complete.sum())


def is_switch(profile: np.ndarray) -> bool:
    """Whether most of the profile's range is crossed in one abrupt move."""
    window = max(len(profile) // 24, 1)
    smooth = uniform_filter1d(profile, window, mode="wrap")
    return bool(np.abs(smooth - np.roll(smooth, window + 1)).max() > 0.7 * np.ptp(smooth))


def _spreads(steps: np.ndarray, past: Past, period: int) -> np.ndarray:
    """The noise at each phase relative to its average, or all ones unless it clearly varies."""
    present = ~np.isnan(steps)
    steps, times = steps[present], past.centres[present]
    even = np.ones(SPREAD_PHASES)
    if len(steps) < 2 * SPREAD_PHASES or not steps.mean() > 0:
        return even
    steps = np.minimum(steps, np.sort(steps)[int(0.99 * len(steps))] or np.inf)
    phases = min(period, SPREAD_PHASES)
    bins = ((times % period + 0.5) * phases / period).astype(int) % phases
    counts = np.maximum(np.bincount(bins, minlength=phases), 1)
    means = np.bincount(bins, steps, phases) / counts
    within = np.mean((steps - means[bins]) ** 2)
    if np.mean(counts * (means - steps.mean()) ** 2) <= 3.5 * within:
        return even
    relative = np.clip(means / steps.mean(), 0.1, 10.0)
    return np.interp((np.arange(SPREAD_PHASES) + 0.5) * phases / SPREAD_PHASES - 0.5, np.arange(phases), relative)


def learn(channel: np.void, past: Past, period: int) -> None:
    """Set the channel's profile, by which each coming value is adjusted."""
    profile, cycles = shape(past, period)
    channel["period"], channel["phases"] = period, len(profile)
    channel["profile"][: len(profile)] = np.clip(profile, -1e37, 1e37)
    steps = past.steps
    if past.width == 1:
        # The cycle's own steps are no noise; one cycle apart they cancel.
        left = past.means - np.concatenate([np.full(period, np.nan), past.means[:-period]])
        steps = np.abs(np.diff(left, prepend=np.nan))
    channel["spreads"] = _spreads(steps, past, period)
    typical_step = float(_median(steps[:, None])[0])
    channel["edge"] = typical_step * (0.5 + 7.0 / np.sqrt(past.width * max(cycles, 1)))  # Beyond the profile's noise.
    # The errors of a profile drawn through block means last for a block, unlike the noise.
    channel["cycle_doubt"] = 1.0 + (1.6 if past.width > 1 else 0.4) / max(cycles, 1)


def adjusted(channel: np.void, past: Past) -> np.ndarray:
    """The memory's means without the cycle."""
    return past.means - cycle_at(channel, past.centres)

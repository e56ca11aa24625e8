"""Asks the online detector's search which cycles a whole series may have."""

import numpy as np
from scipy import fft

from detectors.offline.segmentation.moments import Floats
from detectors.online.cycles import periods, profiles
from detectors.online.cycles.memory import Past

# The search sees this many block means at once. Each resolution is so much coarser than the one before.
ENTRIES, COARSER = 2048, 8
# A coarser resolution looks only for cycles of this many blocks or more: a finer one has seen the others.
SHORTEST_IN_BLOCKS = 16
# A move of this many times the median one is a jump.
JUMP = 5
# A main wave repeats this often at least, and holds this share of the variance. Padding its spectrum gives its length.
LEAST_REPEATS, LEAST_SHARE, PADDING = 2.3, 0.3, 32


def likely_periods(grid: Floats) -> list[int]:
    """In rows, shortest first. `grid` has NaN for each missing row."""
    found: list[int] = []
    for width in _widths(len(grid)):
        past = _past(grid, width)
        shortest = 2 if width == 1 else SHORTEST_IN_BLOCKS
        best = periods.search(past, shortest)[1] or periods.search(_without_jumps(past), shortest)[1]
        if best and all(abs(best - period) > 0.05 * period for period in found):
            found.append(best)
    return sorted(found)


def main_wave(grid: Floats) -> list[int]:
    """The length of a wave that holds much of the variance, if there is one.

    A step can hide it from the search, where there are few repeats or there is little noise.
    """
    for width in reversed(_widths(len(grid))):
        means = _without_jumps(_past(grid, width)).means
        means = np.nan_to_num(means - np.nanmean(means))
        at = np.arange(len(means)) - (len(means) - 1) / 2
        means -= at * (at @ means) / (at @ at)
        power = np.abs(fft.rfft(means, fft.next_fast_len(PADDING * len(means), real=True))) ** 2
        peak = int(power.argmax())
        length = 2 * (len(power) - 1) / max(peak, 1)
        strong = 2 * power[peak] > LEAST_SHARE * len(means) * (means @ means)
        if strong and COARSER <= length <= len(means) / LEAST_REPEATS:
            return [round(length * width)]
    return []


def usual_shape(grid: Floats, period: int) -> Floats:
    """The median of the latest cycles, in at most a few hundred points."""
    return profiles.shape(_past(grid, 1 + 4 * period // ENTRIES), period)[0]


def is_calendar(period: int) -> bool:
    """Whether this is a day or a week, at a usual sampling rate."""
    return period in periods.DAYS_AND_WEEKS


def _widths(rows: int) -> list[int]:
    """Of the blocks, from single rows to those that hold the whole series."""
    widths, widest = [1], -(-rows // ENTRIES)
    while widths[-1] < widest:
        widths.append(min(widths[-1] * COARSER, widest))
    return widths


def _past(grid: Floats, width: int) -> Past:
    entries = min(len(grid) // width, ENTRIES)
    start = len(grid) - entries * width
    blocks = grid[start:].reshape(entries, width)
    means = blocks.mean(axis=1)
    gaps = np.isnan(means)
    counts = (~np.isnan(blocks[gaps])).sum(axis=1)
    means[gaps] = np.nansum(blocks[gaps], axis=1) / np.where(counts, counts, np.nan)
    return Past(start, width, means, np.zeros(entries))


def _without_jumps(past: Past) -> Past:
    """A step that is large beside the cycle hides it from the search."""
    present = ~np.isnan(past.means)
    means = past.means.copy()
    if np.count_nonzero(present) > 1:
        moves = np.diff(means[present])
        moves[np.abs(moves) > JUMP * np.median(np.abs(moves))] = 0
        means[present] = np.concatenate([[0], np.cumsum(moves)])
    return Past(past.start, past.width, means, past.steps)

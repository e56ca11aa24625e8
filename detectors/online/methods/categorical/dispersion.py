"""By what factor a stream's counts vary more than independent draws would, learned from its own past.

The statistic is divided by that factor (Rao and Scott's correction), taken from the label where it is largest. Only
what is clearly beyond chance counts, so independent labels lose nothing.
"""

import math
from typing import Any

from detectors.jit import inline, kernel
from detectors.online.methods.categorical.tally import (
    BLOCKS,
    GENERATION,
    NEWER,
    OLDER,
    SETTLED,
    SQUARED_VARIANCES,
    SQUARES,
    VARIANCES,
)

STAGE = 64  # What the last one or two stages showed is dropped at an alarm: it was the change.
FEWEST_BLOCKS = 5.0
LEAST_VARIANCE = 2.0


@kernel
def _close_block(tally: Any, level: int) -> None:
    """Compare each cell's count in the block with a draw of that size from the whole regime."""
    counts, sums = tally.open_blocks[level], tally.block_sums[NEWER, level]
    size = 0.0
    for j in range(tally.cells):
        size += counts[j]
    for j in range(tally.cells):
        if size < 0.7 * tally.size:
            share = tally.total[j] / tally.size
            variance = size * share * (1.0 - share) * (1.0 - size / tally.size)
            sums[SQUARES, j] += (counts[j] - size * share) ** 2
            sums[VARIANCES, j] += variance
            sums[SQUARED_VARIANCES, j] += variance**2
        if level + 1 < len(BLOCKS):
            tally.open_blocks[level + 1, j] += counts[j]
        counts[j] = 0.0


@kernel
def _settle(tally: Any, fade: float) -> None:
    sums = tally.block_sums
    for j in range(tally.cells):
        tally.visits[j] *= fade
        tally.exits[j] *= fade
        for level in range(len(BLOCKS)):
            for k in range(3):
                sums[SETTLED, level, k, j] = fade * sums[SETTLED, level, k, j] + sums[OLDER, level, k, j]
                sums[OLDER, level, k, j], sums[NEWER, level, k, j] = sums[NEWER, level, k, j], 0.0


@inline
def close_blocks(tally: Any, first_level: int) -> None:
    for level in range(first_level, len(BLOCKS)):
        if tally.seen & (BLOCKS[level] - 1) == 0:
            _close_block(tally, level)
    if tally.seen % STAGE == 0:
        _settle(tally, 0.5 if tally.seen % GENERATION == 0 else 1.0)


@kernel
def _of_blocks(tally: Any, j: int, clear: float, largest: float) -> float:
    """Observed over expected variance in blocks, where that exceeds what runs (`largest`) and shorter blocks showed.

    If it still grows at the longest blocks that there are enough of, the growth is carried forward.
    """
    sums = tally.block_sums
    shorter, growth = 0.0, 1.0
    for level in range(len(BLOCKS)):
        squares = variance = squared_variances = 0.0
        for stage in range(3):
            squares += sums[stage, level, SQUARES, j]
            variance += sums[stage, level, VARIANCES, j]
            squared_variances += sums[stage, level, SQUARED_VARIANCES, j]
        if variance > LEAST_VARIANCE and variance**2 > FEWEST_BLOCKS * squared_variances > 0.0:
            ratio, error = squares / variance, math.sqrt(2.0 * squared_variances + variance) / variance
            growth = 1.0
            if ratio > max(1.0 + clear * error, largest * (1.0 + error)):
                largest = ratio * (1.0 + error)
                growth = min(max(ratio / max(shorter, 1.0) / 1.5, 1.0), 2.5) if shorter > 0.0 else 1.0
            shorter = ratio
    return largest * growth


@kernel
def _of_runs(tally: Any, j: int, all_visits: float, clear: float) -> float:
    """(1 + ρ)/(1 − ρ) for a label that follows itself with correlation ρ. A single burst is enough to show it."""
    visits, exits = tally.visits[j], tally.exits[j]
    stays, share = visits - exits, visits / all_visits
    if stays <= max(visits * share, 1.0) or share >= 1.0:
        return 1.0
    evidence = stays * math.log(stays / (visits * share))
    evidence += exits * math.log(exits / (visits * (1.0 - share))) if exits > 0.0 else 0.0
    if evidence < 0.5 * clear**2:
        return 1.0
    fewest_exits = max(exits - math.sqrt(exits), 0.5 * exits, 0.5)
    return float(2.0 * visits * (1.0 - share) / fewest_exits - 1.0)


@kernel
def estimate(tally: Any) -> float:
    clear = 1.5 + math.sqrt(2.0 * math.log(2.0 * tally.cells))
    all_visits = 0.0
    for j in range(tally.cells):
        all_visits += tally.visits[j]
    dispersion = 1.0
    for j in range(tally.cells):
        if tally.total[j] > 0.0:
            dispersion = max(dispersion, _of_blocks(tally, j, clear, _of_runs(tally, j, all_visits, clear)))
    return dispersion

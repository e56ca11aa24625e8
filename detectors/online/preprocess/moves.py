"""Catch a wandering stream that moves much further in a few dozen observations than it ever does.

A model of wander follows a ramp as it goes, and leaves only small residuals. This test compares levels directly, and
takes its scale from the stream's own earlier moves.
"""

import math
from typing import Any

from detectors.jit import inline, kernel
from detectors.online.preprocess.bursts import span
from detectors.online.preprocess.channel import MOVE_BLOCKS
from detectors.online.preprocess.jumps import keep_largest, third_largest

BLOCK = 8
RECENT = 2  # Blocks compared with those before them.
FEWEST_BEFORE = 3
MEMORY = 1024  # Moves in the running variance.
OVERLAP = 3.5  # Successive moves share most of their data: about this many make one independent move.
LEAST = 5.5  # In standard deviations of a move.
LAG = 32  # About how long ago a move began when it is caught.


@inline
def _learn(channel: Any, move: float, spread: float) -> None:
    channel.moves = min(channel.moves + 1.0, MEMORY)
    gap = move - channel.move_mean
    if channel.moves > 8.0:
        gap = min(max(gap, -3.0 * spread), 3.0 * spread)
    channel.move_mean += gap / channel.moves
    channel.move_noise += (channel.scale - channel.move_noise) / channel.moves
    kept = math.sqrt(1.0 - 1.0 / channel.moves)
    channel.move_spread = kept * math.hypot(channel.move_spread, gap / math.sqrt(channel.moves))


@inline
def _critical_value(channel: Any) -> float:
    """Student's quantile (Wallace's approximation) for a false alarm in some ten run lengths."""
    freedom = max(channel.moves / OVERLAP, 2.0)
    square = 2.0 * math.log(channel.jump_memory / 16.0 + 2.0)
    return max(math.sqrt(freedom * math.expm1(square * (freedom - 1.5) / (freedom - 1.0) ** 2)), LEAST)


@kernel
def _close_block(channel: Any) -> float:
    levels = channel.levels
    low, high, total = span(channel, channel.count - 1, BLOCK)
    for i in range(MOVE_BLOCKS - 1, 0, -1):
        levels[i] = levels[i - 1]
    levels[0] = (total - low - high) / (BLOCK - 2)
    blocks = min(channel.age // BLOCK, MOVE_BLOCKS)
    if channel.age <= channel.warmup or blocks < RECENT + FEWEST_BEFORE:
        channel.queued_moves[0] = channel.queued_moves[1] = channel.queued_moves[2] = math.nan
        return 0.0
    before = 0.0
    for i in range(RECENT, blocks):
        before += (levels[i] - levels[0]) / (blocks - RECENT)
    newer, older = -before, levels[1] - levels[0] - before
    move = 0.5 * (newer + older)

    # White noise alone moves by a third of its scale. Moves are learned late, so that a ramp cannot excuse itself.
    louder = max(channel.scale / channel.move_noise, 1.0) if channel.moves > 0.0 else 1.0
    spread = max(channel.move_spread * louder, 0.32 * channel.scale)
    queue = channel.queued_moves
    if not math.isnan(queue[2]):
        _learn(channel, queue[2], spread)
    queue[2], queue[1], queue[0] = queue[1], queue[0], move

    size = min(abs(move), abs(move - channel.move_mean), abs(move - channel.drift * BLOCK * blocks / 2.0))
    if size < max(LEAST * spread, 1.5 * channel.grain) or min(newer / move, older / move) < 0.3:
        return 0.0
    ratio = size / max(_critical_value(channel) * spread, 1.5 * third_largest(channel, 1))
    if ratio > 1.0:
        keep_largest(channel, 1, size)
        channel.jump_first, channel.jump_lag = move, LAG
    return ratio


@inline
def unusual_move(channel: Any) -> float:
    """Above 1 when the last two blocks lie unusually far from the blocks before them."""
    return _close_block(channel) if channel.age % BLOCK == 0 else 0.0

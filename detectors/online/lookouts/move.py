"""Catch a wandering stream that moves much further in a few dozen observations than it ever does.

A model of wander follows a ramp as it goes, and leaves only small residuals. This test compares levels directly, and
takes its scale from the stream's own earlier moves. It runs twice: the slow one takes SLOW ticks for one.
"""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.lookouts import MOVE, report
from detectors.online.thresholds import tail

BLOCK, BLOCKS = 8, 8
RECENT, FEWEST_BEFORE = 2, 3  # Blocks that are compared, and blocks before them that they need.
MEMORY = 1024  # Moves in the running variance.
OVERLAP = 3.5  # Successive moves share most of their data: about this many make one independent move.
WHITE_MOVE = 0.33  # White noise alone moves by this share of its scale.
OUTLIER, SETTLING = 3.0, 8.0  # After so many moves, one counts as at most so many standard deviations.
FEWEST_MOVES = 5  # That must have been learned.
EVEN = 0.3  # Each of the recent blocks must have made this share of the move.
GRAINS = 1.5  # A coarse sensor must move by this many of its steps.
SLOW = 16
LAG = 32  # About how long ago a move began when it is caught.

MOVES = np.dtype(
    [
        ("levels", "<f8", BLOCKS),  # Newest first.
        ("queued", "<f8", 3),  # Moves are learned late, so that a ramp cannot excuse itself.
        ("ticks", "<i8"),  # That it takes for one.
        ("open", "<f8"),  # The mean of the levels that make up its next block.
        ("moves", "<f8"),
        ("mean", "<f8"),
        ("spread", "<f8"),
        ("noise", "<f8"),
        ("tail", tail.TAIL),
    ],
    align=True,
)


@inline
def pause(moves: Any) -> None:
    moves.queued[0] = moves.queued[1] = moves.queued[2] = math.nan


@kernel
def clear(moves: Any, count: int) -> None:
    moves.moves = moves.mean = moves.spread = 0.0
    tail.clear(moves.tail, count // moves.ticks)


@inline
def usual_move(moves: Any) -> float:
    return float(moves.spread)


@inline
def _learn(moves: Any, move: float, spread: float, noise: float) -> None:
    moves.moves = min(moves.moves + 1.0, MEMORY)
    gap, weight = move - moves.mean, 1.0 / moves.moves
    if moves.moves > SETTLING:
        gap = min(max(gap, -OUTLIER * spread), OUTLIER * spread)
    moves.mean += gap * weight
    moves.noise += (noise - moves.noise) * weight
    unit = max(moves.spread, abs(gap), 1e-300)  # Squares neither overflow nor vanish in it.
    moves.spread = unit * math.sqrt((1.0 - weight) * ((moves.spread / unit) ** 2 + weight * (gap / unit) ** 2))


@kernel
def _judge(moves: Any, size: float, sign: float, count: int, sighting: Any) -> None:
    """The floor is Student's quantile, by Wallace's approximation."""
    freedom, level = max(moves.moves / OVERLAP, 2.0), tail.gaussian_level(moves.tail)
    square = level * level - 2.0 * math.log(BLOCK * OVERLAP)
    floor = max(math.sqrt(freedom * math.expm1(square * (freedom - 1.5) / (freedom - 1.0) ** 2)), level)
    if size > tail.BASE * floor:
        threshold = tail.size_threshold(moves.tail, floor, count)
        tail.note(moves.tail, size, threshold, count)
        if size > threshold:
            report(sighting, MOVE, LAG * moves.ticks, sign, 0.5 * size * size, 0.5 * threshold * threshold)


@kernel
def _close_block(
    moves: Any, level: float, blocks: int, noise: float, drift: float, grain: float, count: int, sighting: Any
) -> None:
    levels, blocks = moves.levels, min(blocks, BLOCKS)
    for i in range(BLOCKS - 1, 0, -1):
        levels[i] = levels[i - 1]
    levels[0] = level
    if blocks < RECENT + FEWEST_BEFORE:
        pause(moves)
        return
    before, low, high = 0.0, math.inf, -math.inf
    for i in range(RECENT, blocks):
        before, low, high = before + (levels[i] - level), min(low, levels[i] - level), max(high, levels[i] - level)
    newer = -(before - low - high) / (blocks - RECENT - 2)
    older = levels[1] - level + newer
    move = 0.5 * (newer + older)

    louder = max(noise / moves.noise, 1.0) if moves.moves > 0.0 else 1.0
    spread, queue = max(moves.spread * louder, WHITE_MOVE * noise), moves.queued
    if not math.isnan(queue[2]):
        _learn(moves, queue[2], spread, noise)
    queue[2], queue[1], queue[0] = queue[1], queue[0], move

    size = min(abs(move), abs(move - moves.mean), abs(move - drift * BLOCK * blocks / 2.0))
    if (
        moves.moves >= FEWEST_MOVES
        and size > max(2.0 * spread, GRAINS * grain)
        and min(newer / move, older / move) >= EVEN
    ):
        _judge(moves, size / spread, move, count, sighting)


@inline
def follow(moves: Any, level: float, age: int, watched: bool, model: Any, count: int, sighting: Any) -> None:
    """Take the level of the regime's newest BLOCK values."""
    ticks, filled = moves.ticks, (age // BLOCK - 1) & (moves.ticks - 1)
    moves.open = moves.open + (level - moves.open) / (filled + 1) if filled else level
    if filled == ticks - 1:
        blocks, noise = age // (BLOCK * ticks) if watched else 0, model.scale / math.sqrt(ticks)
        _close_block(moves, moves.open, blocks, noise, model.drift * ticks, model.grain, count // ticks, sighting)


@kernel
def hold(moves: Any, count: int) -> None:
    tail.hold(moves.tail, count // moves.ticks)

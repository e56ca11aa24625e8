"""Catch values that go far beyond the recent levels, and stay there.

This test needs no model, so it never pauses, and it works under any preprocessing. Its yardstick is in the values' own
unit: how far the stream has reached before.
"""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.lookouts import REACH, STAY, report
from detectors.online.thresholds import tail

BLOCK, BLOCKS = 8, 8  # The recent levels are those of so many blocks of so many values, less the newest block.
RANGE_PER_SIGMA = 2.85  # Of eight Gaussian values.
MEMORY = 32  # Blocks in the running noise and pace.
OUTLIER = 4.0  # A block counts as at most this many times the running noise or pace.
# For each Gaussian unit, a random walk leaves its recent levels by up to this many of its moves from block to block.
WANDER = 3.5
GRAINS = 1.5  # A coarse sensor must move by this many of its steps.
ALWAYS = 1.5  # Whatever was learned, a move of this many times the whole range so far is an alarm.
# For so many values after an alarm, a move must be far, and make this share of its way in one step.
# A ramp that goes on is no news.
CALM, ABRUPT = 32, 0.3
# A bursty stream's bursts die down fast, so there two values will do: from this age on, and with this much more floor.
FLARE, FLARE_AGE, FLARE_FLOOR = 2, 400, 1.5

REACHES = np.dtype(
    [
        ("latest", "<f8", BLOCK),
        ("levels", "<f8", BLOCKS),  # Newest first.
        ("count", "<i8"),
        ("low", "<f8"),  # The recent levels lie between these.
        ("high", "<f8"),
        ("base", "<f8"),  # How far beyond them a value must be to be looked at.
        ("noise", "<f8"),
        ("fresh_noise", "<f8", 2),  # Of the newest two blocks.
        ("pace", "<f8"),
        ("grain", "<f8"),  # The smallest step so far.
        ("extremes", "<f8", (2, 2)),  # Least and greatest: of all but the newest block, and of that.
        ("level", "<f8"),  # The floor in units of the noise.
        ("calm_until", "<i8"),
        ("tail", tail.TAIL),
        ("flares", tail.TAIL),
    ],
    align=True,
)


@kernel
def clear(reach: Any) -> None:
    reach.count, reach.base, reach.grain = 0, math.inf, math.inf
    reach.noise = reach.pace = 0.0
    for i in range(2):
        reach.extremes[i, 0], reach.extremes[i, 1], reach.fresh_noise[i] = math.inf, -math.inf, 0.0
    reach.calm_until = 0
    tail.clear(reach.tail, 0)
    tail.clear(reach.flares, 0)


@inline
def _running(mean: float, value: float, blocks: int) -> float:
    return mean + ((min(value, OUTLIER * mean) if mean > 0.0 else value) - mean) / min(blocks, MEMORY)


@inline
def _noise(reach: Any) -> float:
    return float(max(reach.noise, reach.fresh_noise[1]))


@inline
def _floor(reach: Any) -> float:
    return float(reach.level * max(_noise(reach), WANDER * reach.pace))


@kernel
def _close_block(reach: Any) -> None:
    latest, levels, blocks = reach.latest, reach.levels, reach.count // BLOCK
    low, high, total, grain = latest[0], latest[0], 0.0, reach.grain
    for i in range(1, BLOCK):
        step = abs(latest[i] - latest[i - 1])
        low, high, total = min(low, latest[i]), max(high, latest[i]), total + (latest[i] - latest[0])
        grain = step if 0.0 < step < grain else grain
    level = latest[0] + (total - (low - latest[0]) - (high - latest[0])) / (BLOCK - 2)
    if blocks > 1:
        reach.pace = _running(reach.pace, abs(level - levels[0]), blocks - 1)
        reach.noise = _running(reach.noise, reach.fresh_noise[0], blocks - 1)
    lowest, highest = math.inf, -math.inf
    for i in range(min(blocks, BLOCKS) - 1, 0, -1):
        levels[i] = levels[i - 1]
        lowest, highest = min(lowest, levels[i]), max(highest, levels[i])
    levels[0], reach.low, reach.high, reach.grain = level, lowest, highest, grain
    reach.fresh_noise[1], reach.fresh_noise[0] = reach.fresh_noise[0], (high - low) / RANGE_PER_SIGMA
    extremes = reach.extremes
    extremes[0, 0], extremes[0, 1] = min(extremes[0, 0], extremes[1, 0]), max(extremes[0, 1], extremes[1, 1])
    extremes[1, 0], extremes[1, 1] = low, high
    if blocks > 2:
        reach.base = min(tail.BASE * _floor(reach), ALWAYS * (extremes[0, 1] - extremes[0, 0]))


@kernel
def _judge(reach: Any, peaks: Any, stay: int, way: float, spread: float, alarms: bool, sighting: Any) -> None:
    size, longest, grain = math.inf, 0.0, reach.grain
    for i in range(stay + 1):
        value = reach.latest[(reach.count - 1 - i) % BLOCK]
        step = abs(value - reach.latest[(reach.count - 2 - i) % BLOCK])
        longest, grain = max(longest, step), step if 0.0 < step < grain else grain
        size = min(size, value - reach.high if way > 0.0 else reach.low - value) if i < stay else size
    if size <= max(reach.base * min(spread, 1.0), GRAINS * grain):
        return
    noise, floor = (
        max(_noise(reach), grain, 1e-300),
        max(_floor(reach), GRAINS * grain) * (1.0 if stay == STAY else FLARE_FLOOR),
    )
    threshold = spread * tail.size_threshold(peaks, floor, reach.count)
    always = max(ALWAYS * (reach.extremes[0, 1] - reach.extremes[0, 0]), reach.level * _noise(reach))
    if stay == STAY:
        threshold = min(threshold, always)
    tail.note(peaks, size / spread, threshold / spread, reach.count)
    is_news = reach.count > reach.calm_until or (longest > ABRUPT * size and size > min(tail.FAR * threshold, always))
    if alarms and size > threshold and is_news:
        report(sighting, REACH, stay, way, 0.5 * stay * (size / noise) ** 2, 0.5 * stay * (threshold / noise) ** 2)


@inline
def follow(reach: Any, value: float, spread: float, bursty: bool, sighting: Any) -> None:
    """`spread` is the cycle's noise at this tick, relative to its average."""
    reach.latest[reach.count & (BLOCK - 1)] = value
    reach.count += 1
    base = reach.base * min(spread, 1.0)
    if value > reach.high + base or value < reach.low - base:
        way = 1.0 if value > reach.high else -1.0
        _judge(reach, reach.tail, STAY, way, spread, True, sighting)
        flares = bursty and reach.count > max(FLARE_AGE, reach.calm_until)
        _judge(reach, reach.flares, FLARE, way, spread, flares, sighting)
    if reach.count & (BLOCK - 1) == 0:
        _close_block(reach)


@kernel
def accept(reach: Any, level: float, noise: float) -> None:
    """An alarm has told of this level and this noise, so they are no news any more."""
    reach.low, reach.high = min(reach.low, level), max(reach.high, level)
    reach.levels[0], reach.calm_until = level, reach.count + CALM
    reach.fresh_noise[0], reach.fresh_noise[1] = max(reach.fresh_noise[0], noise), max(reach.fresh_noise[1], noise)


@kernel
def hold(reach: Any) -> None:
    tail.hold(reach.tail, reach.count)
    tail.hold(reach.flares, reach.count)


@kernel
def settle(reach: Any, is_nature: bool) -> None:
    tail.settle(reach.tail, is_nature)
    tail.settle(reach.flares, is_nature)


def floor_level(run_length: float) -> float:
    """In units of the noise: STAY independent Gaussian values pass it together about once in the test's run length."""
    return math.sqrt(2.0 * math.log(run_length) / STAY)

"""Learn from a stream's own past how far its scores can be trusted to be independent.

Sums of independent scores over a block have a known variance. Where the observed one is clearly larger (volatility
that clusters, dependence that the model misses), evidence is discounted by that factor.
"""

import math
from typing import Any

from detectors.jit import inline, kernel

BLOCK_LENGTHS = (16, 64)
MEMORY = 8192  # Observations.
YOUTH = 1200  # Until then a stream has had too little time to show its habits, and is trusted less.
PLAIN_YOUTH = 480  # For one that has needed at most one lag, and raised no alarm.
FEWEST_BLOCKS = 8  # Fewer would hold the errors of a simple stream's first, rough model against it.
DELAY = 64  # What is learned takes effect this much later, so that a change cannot discount itself.


@kernel
def refresh(channel: Any) -> None:
    plain = channel.dependent <= 1 and channel.count == channel.age
    youth = 1.0 + 1.2 * max(0.0, 1.0 - channel.count / (PLAIN_YOUTH if plain else YOUTH))
    for kind in range(2):
        channel.trust[kind] = 1.0 / (youth * channel.doubt[kind] * channel.model_doubt[kind] * channel.cycle_doubt)


@kernel
def _close_blocks(channel: Any) -> None:
    # In standard errors. A stream that needs more than one lag, wanders or has alarmed gets less benefit of the doubt.
    # With several dimensions so does any that needs a model: the more there are, the likelier that one is wrong.
    simple = channel.dependent <= channel.alone and channel.model_doubt[0] < 1.5 and channel.count == channel.age
    for kind in range(2):
        channel.block_sums[1, kind] += channel.block_sums[0, kind]
        doubt, margin = 1.0, 3.0 if simple else 1.5 + 0.4 * kind
        for size in range(2):
            length = BLOCK_LENGTHS[size]
            blocks = max(min(channel.watched, MEMORY) // length - 1, 1)
            variance = channel.block_variances[size, kind]
            if channel.watched % length == 0:
                # Each block waits for the next to close, in case it turns out to hold an abrupt change.
                if not math.isnan(channel.block_squares[size, kind]):
                    square = min(channel.block_squares[size, kind], 8.0 * max(variance, 1.0))
                    channel.block_variances[size, kind] = variance = variance + (square - variance) / blocks
                channel.block_squares[size, kind] = channel.block_sums[size, kind] ** 2 / length
                channel.block_sums[size, kind] = 0.0
            if blocks >= FEWEST_BLOCKS or not simple:
                doubt = max(doubt, 1.0 + 1.3 * (variance - 1.0 - margin * math.sqrt(2.0 / blocks) - 1.0 / blocks))
        if channel.watched % DELAY == 0:
            channel.doubt[kind], channel.queued_doubt[kind] = channel.queued_doubt[kind], doubt
    refresh(channel)


@inline
def observe(channel: Any, score: float) -> None:
    channel.block_sums[0, 0] += score
    channel.block_sums[0, 1] += (score * score - 1.0) * math.sqrt(0.5)
    channel.watched += 1
    if channel.watched % BLOCK_LENGTHS[0] == 0:
        _close_blocks(channel)


@kernel
def discard_latest(channel: Any) -> None:
    """An abrupt change says nothing of how scores behave without one."""
    for size in range(2):
        for kind in range(2):
            channel.block_sums[size, kind], channel.block_squares[size, kind] = 0.0, math.nan


@inline
def is_trusted(channel: Any) -> bool:
    """Whether a model of at most one term has explained the stream so far."""
    return channel.dependent <= 1 and max(channel.doubt[0], channel.doubt[1]) < 1.5

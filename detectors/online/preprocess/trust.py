"""Learn from a stream's own past how far its scores can be trusted to be independent.

Sums of independent scores over a block have a known variance. Where the observed one is clearly larger (volatility
that clusters, dependence that the model misses), evidence is discounted by that factor. Unlike a higher threshold, this
tells level from spread, and is learned within a few hundred observations.
"""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel

BLOCK_LENGTHS = (16, 64)
MEMORY = 8192  # Observations.
YOUTH = 1200  # Until then a stream has had too little time to show its habits, and is trusted less.
PLAIN_YOUTH = 480  # For one that has needed at most one lag, and raised no alarm.
YOUNG_DOUBT = 1.2  # What a new stream's doubt starts at, above 1.
FEWEST_BLOCKS = 8  # Fewer would hold the errors of a simple stream's first, rough model against it.
DELAY = 64  # What is learned takes effect this much later, so that a change cannot discount itself.
OUTLIER = 8.0  # A block counts as at most this many variances.
# Standard errors by which the variance must exceed 1: for a simple stream, then for the level and spread of any other.
SIMPLE_MARGIN, MARGINS = 3.0, (1.5, 1.9)
DOUBT_PER_EXCESS = 1.3  # Above 1, since dependence that shows over a block goes on beyond it.
DOUBTED = 1.5  # The doubt from which a stream no longer counts as explained.

# The last axis is (level, spread).
TRUST = np.dtype(
    [
        ("watched", "<i8"),
        ("sums", "<f8", (2, 2)),
        ("squares", "<f8", (2, 2)),
        ("variances", "<f8", (2, 2)),
        ("queued", "<f8", 2),
        ("doubt", "<f8", 2),
        ("trust", "<f8", 2),
    ],
    align=True,
)


@kernel
def discard_latest(trust: Any) -> None:
    """An abrupt change says nothing of how scores behave without one."""
    for size in range(2):
        for kind in range(2):
            trust.sums[size, kind], trust.squares[size, kind] = 0.0, math.nan


@kernel
def clear(trust: Any) -> None:
    discard_latest(trust)
    trust.watched = 0
    for kind in range(2):
        trust.variances[0, kind] = trust.variances[1, kind] = 0.0
        trust.queued[kind] = trust.doubt[kind] = 1.0


@kernel
def refresh(trust: Any, model: Any, other_doubt: float, count: int, first_regime: bool) -> None:
    youth = PLAIN_YOUTH if model.dependent <= 1 and first_regime else YOUTH
    other_doubt *= 1.0 + YOUNG_DOUBT * max(0.0, 1.0 - count / youth)
    for kind in range(2):
        trust.trust[kind] = 1.0 / (trust.doubt[kind] * model.doubt[kind] * other_doubt)


@kernel
def close_blocks(trust: Any, simple: bool) -> None:
    for kind in range(2):
        trust.sums[1, kind] += trust.sums[0, kind]
        doubt, margin = 1.0, SIMPLE_MARGIN if simple else MARGINS[kind]
        for size in range(2):
            length = BLOCK_LENGTHS[size]
            blocks = max(min(trust.watched, MEMORY) // length - 1, 1)
            variance = trust.variances[size, kind]
            if trust.watched % length == 0:
                # Each block waits for the next to close, in case it turns out to hold an abrupt change.
                if not math.isnan(trust.squares[size, kind]):
                    square = min(trust.squares[size, kind], OUTLIER * max(variance, 1.0))
                    trust.variances[size, kind] = variance = variance + (square - variance) / blocks
                trust.squares[size, kind] = trust.sums[size, kind] ** 2 / length
                trust.sums[size, kind] = 0.0
            if trust.watched % DELAY == 0 and (blocks >= FEWEST_BLOCKS or not simple):
                excess = variance - 1.0 - margin * math.sqrt(2.0 / blocks) - 1.0 / blocks
                doubt = max(doubt, 1.0 + DOUBT_PER_EXCESS * excess)
        if trust.watched % DELAY == 0:
            trust.doubt[kind], trust.queued[kind] = trust.queued[kind], doubt


@inline
def observe(trust: Any, score: float) -> bool:
    """Whether a block is full, and `close_blocks` is due."""
    trust.sums[0, 0] += score
    trust.sums[0, 1] += (score * score - 1.0) * math.sqrt(0.5)
    trust.watched += 1
    return bool(trust.watched % BLOCK_LENGTHS[0] == 0)


@inline
def is_explained(trust: Any, model: Any) -> bool:
    """Whether a model of at most one term has explained the stream so far."""
    return bool(model.dependent <= 1 and max(trust.doubt[0], trust.doubt[1]) < DOUBTED)

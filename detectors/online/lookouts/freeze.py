"""Catch a noisy stream that sticks at one value. The statistic is −log of the chance of so many repeats."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.lookouts import FREEZE, STAY, report
from detectors.online.thresholds import tail

MEMORY = 1024  # Observations in the running share of repeats.
LEAST_CHANCE = 0.6  # Real sensors stall for a while now and then, however fine their steps are.
QUIET = 0.75  # A stream that repeats itself more often than this is at rest by nature.
UNLIKELY, RAREST = (
    8.0,
    0.01,
)  # Another test's alarm is put down to a run with this evidence, at a chance of at least this.

FREEZES = np.dtype(
    [
        ("last", "<f8"),
        ("run", "<i8"),  # Repeats of the last value.
        ("repeats", "<f8"),  # Their running share.
        ("rate", "<f8"),  # The evidence of each repeat in this run.
        ("told", "<i8"),
        ("count", "<i8"),
        ("tail", tail.TAIL),
    ],
    align=True,
)


@inline
def _floor(freeze: Any) -> float:
    return math.log(tail.run_length(freeze.tail))


@kernel
def _end_run(freeze: Any) -> None:
    size, floor = freeze.run * freeze.rate, _floor(freeze)
    if size > tail.BASE * floor:
        tail.note(freeze.tail, size, tail.size_threshold(freeze.tail, floor, freeze.count), freeze.count)
    freeze.run = freeze.told = 0


@kernel
def _repeat(freeze: Any, sighting: Any) -> None:
    if freeze.run == 0:
        is_noisy = freeze.count > 2 and freeze.repeats < QUIET
        freeze.rate = -math.log(max(freeze.repeats, LEAST_CHANCE)) if is_noisy else 0.0
    freeze.run += 1
    size = freeze.run * freeze.rate
    if not freeze.told and freeze.run > STAY and size > _floor(freeze):
        threshold = tail.size_threshold(freeze.tail, _floor(freeze), freeze.count)
        if size > threshold:
            freeze.told = 1
            report(sighting, FREEZE, freeze.run + 1, 0.0, size, threshold)


@inline
def follow(freeze: Any, value: float, sighting: Any) -> None:
    repeated = value == freeze.last and freeze.count > 0
    freeze.last, freeze.count = value, freeze.count + 1
    if repeated:
        _repeat(freeze, sighting)
    elif freeze.run:
        _end_run(freeze)
    if repeated or freeze.repeats > 1e-3:
        freeze.repeats += (repeated - freeze.repeats) / min(max(freeze.count - 1, 1), MEMORY)


@inline
def accept(freeze: Any, since: int) -> None:
    """An alarm has told of a change `since` values ago. If the stream has not moved since, that is no further news."""
    if freeze.run >= max(since - 2, 1):
        freeze.told = 1


@kernel
def stuck_for(freeze: Any) -> int:
    """The length of a run that is under way and not yet told, on a stream that has no habit of them; else 0."""
    rarity = -math.log(max(freeze.repeats - freeze.run / min(max(freeze.count, 1), MEMORY), RAREST))
    if freeze.run < STAY - 1 or freeze.told or not freeze.rate or freeze.run * rarity < UNLIKELY:
        return 0
    return (
        int(freeze.run + 1) if tail.size_threshold(freeze.tail, _floor(freeze), freeze.count) == _floor(freeze) else 0
    )

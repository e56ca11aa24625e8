"""A dimension's long memory: single ticks for the near past, block means for the far. It goes by the cycle's clock."""

import math
from typing import Any, NamedTuple

import numpy as np

from detectors.jit import inline, kernel

TICKS = 2048
BLOCKS = 1024  # At each of the two coarser resolutions.
FINE = 8  # Ticks in a block of the finer of the two.
COARSE = 64  # And of the other, unless a long period asks for a multiple.
LARGEST = 1e37  # Fits single precision.

# Values are relative to `anchor`. A block is (mean, mean step).
MEMORY = np.dtype(
    [
        ("end", "<i8"),  # The first tick of the clock that is not yet remembered.
        ("anchor", "<f8"),
        ("anchored", "<i8"),
        ("coarse", "<i8"),
        ("previous", "<f8"),
        ("open_blocks", "<f8", (2, 3)),
        ("ticks", "<f4", TICKS),
        ("blocks", "<f4", (2, BLOCKS, 2)),
    ],
    align=True,
)


@kernel
def _close_block(memory: Any, resolution: int, block: int) -> None:
    sums = memory.open_blocks
    for j in range(2):
        mean = sums[resolution, j] / sums[resolution, 2] if sums[resolution, 2] > 0.0 else math.nan
        memory.blocks[resolution, block & (BLOCKS - 1), j] = mean
    for j in range(3):
        if resolution == 0:
            sums[1, j] += sums[0, j]
        sums[resolution, j] = 0.0


@inline
def _append(memory: Any, value: float) -> None:
    tick = memory.end
    memory.ticks[tick & (TICKS - 1)] = value
    memory.end = tick + 1
    if tick & (FINE - 1) == FINE - 1:
        _close_block(memory, 0, tick // FINE)
        if (tick + 1) & (COARSE - 1) == 0 and (tick + 1) % memory.coarse == 0:
            _close_block(memory, 1, tick // memory.coarse)


@kernel
def _pass_until(memory: Any, clock: int) -> None:
    """The ticks in between are missing. Those that the finer rings cannot hold are passed a coarse block at a time."""
    passed = 0
    while memory.end < clock:
        whole = (clock - FINE * BLOCKS - memory.end) // memory.coarse
        if whole > 0 and memory.end % memory.coarse == 0:
            _close_block(memory, 1, memory.end // memory.coarse)
            memory.end += memory.coarse * (whole if passed >= BLOCKS else 1)
            passed += 1
        else:
            _append(memory, math.nan)


@inline
def remember(memory: Any, value: float, clock: int) -> None:
    """Note a value as it was given, a missing one too. A tick that a clock repeats is remembered once."""
    if clock != memory.end:
        if clock < memory.end:
            return
        _pass_until(memory, clock)
    if not math.isnan(value):
        if not memory.anchored:
            memory.anchor, memory.anchored = value, 1
        value = min(max(value - memory.anchor, -LARGEST), LARGEST)
        memory.open_blocks[0, 0] += value
        memory.open_blocks[0, 1] += abs(value - memory.previous)
        memory.open_blocks[0, 2] += 1.0
        memory.previous = value
    _append(memory, value)


class Past(NamedTuple):
    """The memory at one resolution, oldest first. Entry i covers `width` ticks from `start + i * width`."""

    start: int
    width: int
    means: np.ndarray
    steps: np.ndarray

    @property
    def centres(self) -> np.ndarray:
        return self.start + self.width * np.arange(len(self.means)) + (self.width - 1) / 2


@kernel
def recalled(memories: np.ndarray, resolution: int, most: int) -> tuple[int, int, np.ndarray, np.ndarray]:
    memory = memories[0]
    width = 1 if resolution == 0 else FINE if resolution == 1 else memory.coarse
    count = min(memory.end // width, BLOCKS if resolution else TICKS, most)
    first, means, steps = memory.end // width - count, np.empty(count), np.empty(count if resolution else 0)
    for i in range(0 if resolution else count):
        means[i] = memory.ticks[(first + i) & (TICKS - 1)]
    for i in range(len(steps)):
        means[i] = memory.blocks[resolution - 1, (first + i) & (BLOCKS - 1), 0]
        steps[i] = memory.blocks[resolution - 1, (first + i) & (BLOCKS - 1), 1]
    return first * width, width, means, steps


def recall(memory: np.ndarray, resolution: int, most: int = TICKS) -> Past:
    """The latest entries. Resolution 0 is single ticks, which have no steps, 1 fine blocks and 2 coarse blocks.

    `memory` is an array of one record, which is far quicker to pass to a kernel than the record.
    """
    return Past(*recalled(memory, resolution, most))

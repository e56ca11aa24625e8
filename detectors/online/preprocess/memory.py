"""A channel's long memory: single ticks for the near past, block means for the far. Cycles and routine read it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.preprocess.channel import BLOCKS, FINE, PHASES, SPREAD_PHASES, TICKS

COARSE = 64  # Ticks in a coarse block, unless a long period asks for a multiple.
LARGEST = 1e37  # Fits single precision.


@kernel
def _close_block(channel: Any, resolution: int, block: int) -> None:
    sums = channel.open_blocks[resolution]
    for j in range(2):
        channel.blocks[resolution, block & (BLOCKS - 1), j] = sums[j] / sums[2] if sums[2] > 0.0 else math.nan
    for j in range(3):
        if resolution == 0:
            channel.open_blocks[1, j] += sums[j]
        sums[j] = 0.0


@inline
def remember(channel: Any, value: float, index: int) -> None:
    """Note the raw value at `index`, a missing one too."""
    if not math.isnan(value):
        if channel.count == 0:
            channel.anchor = value
        value = min(max(value - channel.anchor, -LARGEST), LARGEST)
        channel.open_blocks[0, 0] += value
        channel.open_blocks[0, 1] += abs(value - channel.previous_raw)
        channel.open_blocks[0, 2] += 1.0
        channel.previous_raw = value
    channel.ticks[index & (TICKS - 1)] = value
    if index & (FINE - 1) == FINE - 1:
        _close_block(channel, 0, index // FINE)
        if (index + 1) % COARSE == 0 and (index + 1) % channel.coarse == 0:
            _close_block(channel, 1, index // channel.coarse)


@kernel
def _profile_at(channel: Any, index: int) -> tuple[float, float]:
    """The cycle's usual value at `index`, and how much it moves between the points of the profile around there."""
    phases = min(max(channel.phases, 1), PHASES)
    if phases == channel.period:
        return channel.profile[index % phases], 0.0
    position = (index % channel.period + 0.5) * phases / channel.period - 0.5 + phases
    left = int(position)
    a, b = channel.profile[left % phases], channel.profile[(left + 1) % phases]
    before, after = channel.profile[(left - 1) % phases], channel.profile[(left + 2) % phases]
    return a + (position - left) * (b - a), max(abs(before - 2.0 * a + b), abs(a - 2.0 * b + after))


@inline
def without_cycle(channel: Any, value: float, index: int) -> float:
    """The value less the cycle; missing beside an edge that is sharper than the profile can draw."""
    if channel.period == 0:
        return value
    usual, bend = _profile_at(channel, index)
    return math.nan if bend > channel.edge else value - usual


@inline
def usual_spread(channel: Any, index: int) -> float:
    """The noise at this phase of the cycle, relative to its average."""
    if channel.period == 0:
        return 1.0
    position = (index % channel.period + 0.5) * SPREAD_PHASES / channel.period - 0.5 + SPREAD_PHASES
    left = int(position)
    a, b = channel.spreads[left % SPREAD_PHASES], channel.spreads[(left + 1) % SPREAD_PHASES]
    return a + (position - left) * (b - a)


@dataclass(frozen=True)
class Past:
    """The memory at one resolution, oldest first. Entry i covers `width` ticks from `start + i * width`."""

    start: int
    width: int
    means: np.ndarray
    steps: np.ndarray

    @property
    def centres(self) -> np.ndarray:
        return self.start + self.width * np.arange(len(self.means)) + (self.width - 1) / 2


def recall(channel: np.void, resolution: int, next_index: int) -> Past:
    """Resolution 0 is single ticks, 1 fine blocks and 2 coarse blocks."""
    width = (1, FINE, int(channel["coarse"]))[resolution]
    ring = channel["blocks"][resolution - 1] if resolution else channel["ticks"]
    end = next_index // width
    first = max(0, end - len(ring))
    cut = end % len(ring)
    entries = np.concatenate([ring[cut:], ring[:cut]] if first or end == len(ring) else [ring[:end]], dtype=float)
    if resolution:
        return Past(first * width, width, entries[:, 0], entries[:, 1])
    return Past(first, 1, entries, np.abs(entries - np.concatenate([[np.nan], entries])[:-1]))


def unordered_means(channel: np.void, resolution: int, next_index: int) -> np.ndarray:
    """The means of `recall` as they lie in their ring, which is far quicker to get."""
    if resolution == 0:
        return channel["ticks"][:next_index]
    return channel["blocks"][resolution - 1, : next_index // (FINE if resolution == 1 else channel["coarse"]), 0].copy()


def cycle_at(channel: np.void, indices: np.ndarray) -> np.ndarray:
    """The cycle's usual values at `indices`; zeros without a cycle."""
    period, phases = int(channel["period"]), int(channel["phases"])
    if not period:
        return np.zeros(len(indices))
    centres = (np.arange(phases) + 0.5) * period / phases - 0.5
    return np.interp(indices, centres, channel["profile"][:phases], period=period)

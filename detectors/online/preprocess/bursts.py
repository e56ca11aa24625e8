"""Catch a stream that goes far beyond anywhere it has been, and holds there.

A stream that is always in bursts earns little trust. This test needs none: its yardstick is the stream's own records.
"""

import math
from typing import Any

from detectors.jit import inline, kernel
from detectors.online.preprocess.channel import WINDOW
from detectors.online.preprocess.jumps import STAY
from detectors.online.preprocess.trust import is_trusted

RISE = 10  # Observations that a burst may take to get there.
LAG = STAY + 2  # About how long ago a burst began when it is caught.
BEYOND = 0.4  # As a share of the record's own distance from the mean.
FLARE_AGE = 400
CLEARANCE = 1.2  # In units of the noise.


@inline
def span(channel: Any, newest: int, length: int) -> tuple[float, float, float]:
    """The least, the greatest and the sum of the values up to position `newest`."""
    low, high, total = math.inf, -math.inf, 0.0
    for i in range(length):
        value = channel.values[(newest - i) & (WINDOW - 1)]
        low, high, total = value if value < low else low, value if value > high else high, total + value
    return low, high, total


@inline
def note_records(channel: Any, newest: int) -> None:
    """Keep the highest and the lowest level that the stream has held for `STAY` observations, and for two."""
    low, high, _ = span(channel, newest, STAY)
    channel.highest, channel.lowest = max(channel.highest, low), min(channel.lowest, high)
    low, high, _ = span(channel, newest, 2)
    channel.highest_pair, channel.lowest_pair = max(channel.highest_pair, low), min(channel.lowest_pair, high)


@kernel
def fade_records(channel: Any, ticks: int) -> None:
    if channel.highest > channel.origin > channel.lowest:
        fade = math.exp(-ticks / (3.0 * channel.jump_memory))
        channel.highest = channel.origin + fade * (channel.highest - channel.origin)
        channel.lowest = channel.origin + fade * (channel.lowest - channel.origin)
        channel.highest_pair = channel.origin + fade * (channel.highest_pair - channel.origin)
        channel.lowest_pair = channel.origin + fade * (channel.lowest_pair - channel.origin)


@kernel
def _flare_size(channel: Any, upward: bool, least: float) -> float:
    """A bursty stream's bursts die down fast, so there two values will do, if they double the record for two."""
    if is_trusted(channel) or channel.count < FLARE_AGE:
        return 0.0
    low, high, _ = span(channel, channel.count - 1, 2)
    record = channel.highest_pair if upward else channel.lowest_pair
    return (low - record if upward else record - high) / max(abs(record - channel.origin), 2.0 * least)


@kernel
def _burst_size(channel: Any, upward: bool, noise: float) -> float:
    low, high, _ = span(channel, channel.count - 1, STAY)
    record = channel.highest if upward else channel.lowest
    reach = max(abs(record - channel.origin), 0.5 * channel.carry * (channel.highest - channel.lowest))
    # Records set on little data are easily beaten, and so are those of a series that carries each value over.
    clearance = CLEARANCE + 500.0 / channel.count + 11.0 * channel.carry**3
    least = max(
        BEYOND * reach,
        clearance * noise,
        2.5 * channel.grain,
        2.5 * channel.move_spread,
    )
    ratio = (low - record if upward else record - high) / (least + 2.0 * (STAY + RISE) * abs(channel.pace))
    ratio = max(ratio, _flare_size(channel, upward, least))
    if not ratio > 1.0 or channel.moves < 12.0:
        return 0.0
    note_records(channel, channel.count - 1)
    channel.jump_first, channel.jump_lag = 1.0 if upward else -1.0, LAG
    return ratio


@inline
def burst(channel: Any, value: float, noise: float) -> float:
    """Above 1 when the last `STAY` values all lie far beyond the records before them."""
    note_records(channel, channel.count - 1 - STAY - RISE)
    if max(value - channel.highest, channel.lowest - value) <= CLEARANCE * noise:
        return 0.0
    return _burst_size(channel, value > channel.highest, noise)

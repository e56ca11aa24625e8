"""Catch a jump that stays. In a slow or wandering series it is a single large residual, which ranks pass over."""

import math
from typing import Any

from detectors.jit import inline, kernel

STAY = 4  # Observations for which the jump must hold, its own included.
NOTICED = 3.0  # In units of the noise.
LEAST = 5.5


@kernel
def _judge(channel: Any, noise: float) -> float:
    """The size of a lasting jump as a multiple of what it takes to alarm; then remember it.

    It must far exceed the third largest that the stream made within about one run length. That keeps such alarms rare
    however heavy the tails are, and lets a fault come three times before it is taken for the stream's nature.
    """
    largest = channel.largest_jumps
    fade = math.exp((channel.jumps_aged_at - channel.count) / (3.0 * channel.jump_memory))
    channel.jumps_aged_at = channel.count
    for i in range(3):
        largest[i] *= fade
    margin = min(0.6 * largest[2] / noise, 2.5)  # Light tails need less.
    ratio = channel.jump_size / max(LEAST * noise, margin * largest[2], 2.5 * channel.grain)
    size = channel.jump_size
    for i in range(3):
        largest[i], size = max(largest[i], size), min(largest[i], size)
    return ratio


@inline
def lasting_jump(channel: Any, value: float, error: float, noise: float) -> float:
    """Above 1 when a jump that began `STAY` observations ago has held and is out of the ordinary."""
    if abs(error) > NOTICED * noise and (channel.jump_age == 0 or abs(error) > 2.0 * abs(channel.jump_first)):
        channel.jump_age, channel.jump_from = 1, value - error
        channel.jump_first, channel.jump_size = error, abs(error)
    elif channel.jump_age > 0:
        distance = value - channel.jump_from - channel.pace * channel.jump_age
        channel.jump_size = min(channel.jump_size, distance if channel.jump_first > 0.0 else -distance)
        channel.jump_age += 1
        if channel.jump_size < noise:
            channel.jump_age = 0
        elif channel.jump_age >= STAY:
            channel.jump_age = 0
            return _judge(channel, noise)
    return 0.0

"""Catch a jump that stays. In a slow or wandering series it is a single large residual, which ranks pass over."""

import math
from typing import Any

from detectors.jit import inline, kernel
from detectors.online.preprocess.trust import is_trusted

STAY = 4  # Observations for which the jump must hold, its own included.
NOTICED = 3.0  # In units of the noise.
LEAST = 5.5
LEAST_IF_WHITE = 3.1  # Independent values hardly ever stay this far out together.


@kernel
def third_largest(channel: Any, kind: int) -> float:
    """Of the jumps (kind 0) or moves (kind 1) so far, whose sizes fade over a few run lengths."""
    fade = math.exp((channel.jumps_aged_at - channel.count) / (3.0 * channel.jump_memory))
    channel.jumps_aged_at = channel.count
    for i in range(3):
        channel.largest_jumps[0, i] *= fade
        channel.largest_jumps[1, i] *= fade
    return channel.largest_jumps[kind, 2]


@kernel
def keep_largest(channel: Any, kind: int, size: float) -> None:
    largest = channel.largest_jumps[kind]
    for i in range(3):
        largest[i], size = max(largest[i], size), min(largest[i], size)


@kernel
def _judge(channel: Any, noise: float) -> float:
    """The size of a lasting jump as a multiple of what it takes to alarm; then remember it.

    It must far exceed the third largest that the stream made within about one run length. That keeps such alarms rare
    however heavy the tails are, and lets a fault come three times before it is taken for the stream's nature.
    """
    usual = third_largest(channel, 0)
    margin = min(0.6 * usual / noise, 2.5)  # Light tails need less.
    white = channel.carry < 0.3 and is_trusted(channel)
    least = (LEAST_IF_WHITE if white else LEAST) * max(1.0, 1.8 - channel.count / 300.0)  # Tails show only in time.
    ratio = channel.jump_size / max(
        least * noise,
        min(margin * usual, 2.0 * LEAST_IF_WHITE * noise) if white else margin * usual,
        2.5 * channel.grain,
        1.5 * channel.move_spread,
    )
    if ratio > 1.0:
        channel.jump_lag = STAY
    if ratio <= 1.0 or not white:  # To white noise a lasting jump is a change, however often it comes.
        keep_largest(channel, 0, channel.jump_size)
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

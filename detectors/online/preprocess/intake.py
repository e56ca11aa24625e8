"""The first step of every kind of preprocessing: file the observation."""

import math
from typing import Any

from detectors.jit import inline
from detectors.online.preprocess.channel import WINDOW
from detectors.online.preprocess.memory import remember, without_cycle
from detectors.online.preprocess.model import ROUNDING

LARGEST = 1e300  # Leaves room to add and subtract.
LONG_STILL = 256


@inline
def take_in(channel: Any, raw: float, index: int) -> float:
    """Store the observation and return it without its cycle, or NaN if there is nothing to score."""
    remember(channel, raw, index)
    if math.isnan(raw):
        return raw
    value = without_cycle(channel, min(max(raw, -LARGEST), LARGEST), index)
    if math.isnan(value):
        return value
    step = value - channel.last
    same_step = abs(step - channel.last_step) <= ROUNDING * max(abs(value), abs(channel.origin))
    channel.still = channel.still + 1 if same_step or channel.age < 2 else 0
    channel.last, channel.last_step = value, step
    channel.values[channel.count & (WINDOW - 1)] = value
    channel.indices[channel.count & (WINDOW - 1)] = index
    channel.count += 1
    channel.age += 1
    return value


@inline
def is_watched(channel: Any) -> bool:
    """Not while warming up, nor while constant or counting steadily: broken ties would make noise out of nothing."""
    return channel.age > channel.warmup and channel.still < min(channel.age, LONG_STILL)

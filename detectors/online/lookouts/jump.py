"""Catch a jump that stays. In a slow or wandering series it is a single large residual, which ranks pass over."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.lookouts import JUMP, STAY, report
from detectors.online.thresholds import tail

NOTICED = 3.0  # A forecast error from which a jump is followed, in units of the noise.
WHITE = 1.15 / math.sqrt(STAY)  # Independent values hardly ever stay far out together, so their floor is this share.
# Heavy tails show only in time, so a young stream's floor starts this much higher and falls over so many observations.
YOUNG_MARGIN, YOUTH = 0.8, 240.0

JUMPS = np.dtype([("age", "<i8"), ("start", "<f8"), ("first", "<f8"), ("size", "<f8"), ("tail", tail.TAIL)], align=True)


@kernel
def judge(jump: Any, noise: float, least: float, white: bool, count: int, sighting: Any) -> None:
    size, weight = jump.size / noise, STAY if white else 1.0
    floor = (
        tail.gaussian_level(jump.tail)
        * (WHITE if white else 1.0)
        * (1.0 + YOUNG_MARGIN * max(1.0 - count / YOUTH, 0.0))
    )
    if size > tail.BASE * floor and jump.size > least:
        threshold = tail.size_threshold(jump.tail, floor, count)
        tail.note(jump.tail, size, threshold, count)
        if size > threshold:
            report(sighting, JUMP, STAY, jump.first, 0.5 * weight * size * size, 0.5 * weight * threshold * threshold)


@inline
def follow(jump: Any, value: float, error: float, noise: float, pace: float) -> bool:
    """Whether a jump has now held for STAY observations. `pace` is how far the series moves in a tick anyway."""
    if abs(error) > NOTICED * noise and (jump.age == 0 or abs(error) > 2.0 * abs(jump.first)):
        jump.age, jump.start, jump.first, jump.size = 1, value - error, error, abs(error)
    elif jump.age > 0:
        distance = value - jump.start - pace * jump.age
        jump.size = min(jump.size, distance if jump.first > 0.0 else -distance)
        jump.age = (jump.age + 1) % STAY if jump.size >= noise else 0
        return bool(jump.age == 0 and jump.size >= noise)
    return False


@inline
def drop(jump: Any) -> None:
    jump.age = 0

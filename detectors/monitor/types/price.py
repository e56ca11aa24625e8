"""A traded price. What is watched is its return in percent, over the usual liveliness of the time of day.

A return is measured from a fair price, which follows the prints as a local level's Kalman filter does. Its gain is
whatever leaves the returns uncorrelated: 1 for a random walk, and less where prints bounce between bid and ask.
A single large move is no change in the returns that follow, so it is judged here.
"""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.monitor import tail
from detectors.monitor.clock import HOUR, SECOND
from detectors.monitor.events import MOVED, note
from detectors.monitor.types import liveliness

_SETTLED = 16  # Returns, before their scale is trusted.
_SCALE_MEMORY, _GAP_MEMORY, _GAIN_MEMORY, _PAUSE_MEMORY = 64, 64, 4000, 30
_LEAST_GAIN = 0.1
_FAR = 7.0  # In mean absolute returns. A print this far off is stray unless the next ones confirm it.
_MOST_STRAY = 4
_DITHER = 0.7  # In increments, times a sum of three uniforms. Rounding alone makes returns lively and still by turns.
_COARSE = 4.0  # A price that moves by fewer increments than this gets it.
BAR = HOUR  # Prices this far apart are closes, not prints.
_PAUSE_IN_GAPS, _SHORTEST_PAUSE = 8, 600 * SECOND
_FAR_OPENING, _LEAST_FAR_OPENING = 8.0, 5.0  # In standard deviations, for one false alarm in a year of sessions.
_SESSIONS_A_YEAR = 256
_STD_PER_DEVIATION = math.sqrt(math.pi / 2)

PRICE = np.dtype(
    [
        ("prints", "<i8"),
        ("time", "<i8"),
        ("gap", "<f8"),
        ("last", "<f8"),  # The last print that was taken.
        ("increment", "<f8"),  # The least that it has moved by.
        ("random", "<i8"),
        ("fair", "<f8"),  # As a logarithm.
        ("lag", "<f8"),  # One less the gain.
        ("returns", "<i8"),
        ("scale", "<f8"),
        ("score", "<f8"),
        ("held", "<i8"),  # Far prints in a row, negative if they are below.
        ("held_for", "<i8"),
        ("paused", "<f8"),  # The gaps that the pause before this print would have held.
        ("session", "<i8"),  # Prints since the pause before.
        ("pauses", "<i8"),
        ("opening_variance", "<f8"),
        ("tail", tail.TAIL),
        ("liveliness", liveliness.LIVELINESS),
    ]
)


@inline
def _note_time(price: Any, time: int, local_time: int) -> int:
    gap, price.time = max(time - price.time, 0), time
    if price.gap and gap > max(_PAUSE_IN_GAPS * price.gap, _SHORTEST_PAUSE):
        price.paused += gap / price.gap
        liveliness.open_session(price.liveliness, local_time)
    counted = min(gap, _PAUSE_IN_GAPS * price.gap) if price.gap else gap
    price.gap += (counted - price.gap) / min(price.prints, _GAP_MEMORY)
    return int(gap)


@inline
def _opening_bounds(price: Any, noise: float, arl: float) -> tuple[float, float]:
    """The usual return over a pause, at first that of as much trading; and how many times that is too far."""
    trading = noise**2 * min(price.paused, max(price.session, 1))
    known = min(price.pauses, _PAUSE_MEMORY)
    usual = math.sqrt(max((known * price.opening_variance + trading) / (known + 1), noise**2))
    # Openings have tails like Student's with four degrees of freedom.
    rarity = arl / (max(price.session, 1) * _SESSIONS_A_YEAR)
    return usual, max(_FAR_OPENING * rarity**0.25, _LEAST_FAR_OPENING)


@inline
def _learn(price: Any, change: float, factor: float, scale: float) -> None:
    price.returns += 1
    size = abs(change) / factor
    if price.returns > _SETTLED:
        size = min(size, _FAR * scale / factor)
    price.scale += (size - price.scale) / min(price.returns, _SCALE_MEMORY)
    score = min(max(change / (_STD_PER_DEVIATION * factor * price.scale), -2.0), 2.0) if price.scale else 0.0
    price.lag -= 2 * score * price.score / min(price.returns + _SETTLED, _GAIN_MEMORY)
    price.lag, price.score = min(max(price.lag, 0.0), 1 - _LEAST_GAIN), score


@inline
def _dither(price: Any) -> float:
    total = 0.0
    for _ in range(3):
        price.random = max(price.random, 1) * 48_271 % 2_147_483_647  # Park and Miller's generator.
        total += price.random / 2_147_483_647 - 0.5
    return float(_DITHER * total * min(price.increment / price.last, 1.0))


@kernel
def step(
    price: Any, value: float, time: int, local_time: int, arl: float, warmup: int, facts: np.ndarray
) -> tuple[float, int]:
    """The return to watch, NaN if there is none, and the mark."""
    price.held_for += 1
    if not value > 0:
        return math.nan, 0
    if not price.prints:
        price.prints, price.time, price.last, price.fair = 1, time, value, math.log(value)
        return math.nan, 0
    gap = _note_time(price, time, local_time)
    price.prints += 1
    change = math.log(value) - price.fair
    if value != price.last:
        price.increment = min(price.increment or math.inf, abs(value - price.last))
    factor = liveliness.usual(price.liveliness, local_time)
    scale = max(price.scale * factor, 0.25 * price.increment / price.last, 1e-12)
    noise = _STD_PER_DEVIATION * scale
    if price.paused:
        noise, threshold = _opening_bounds(price, noise, arl)
        score, far = abs(change) / noise, abs(change) > threshold * noise
    else:
        score = abs(change) / scale
        far = score > _FAR and price.returns >= _SETTLED
        threshold = max(tail.threshold(price.tail, tail.SHARE / arl), _FAR) if far else math.inf

    side = 1 if change > 0 else -1
    if price.held * side <= 0:
        price.held = price.held_for = 0
    if far and abs(price.held) < _MOST_STRAY and (price.gap if price.paused else gap) < BAR:
        price.held += side
        return math.nan, 0
    mark = MOVED if far and score > threshold and price.returns >= warmup else 0
    if mark:
        note(facts, price.held_for, price.last, value, noise * price.last, score, threshold)
    price.fair = math.log(value) - (0.0 if far or price.paused else price.lag * change)
    stands_still = value == price.last
    price.last, price.held = value, 0
    if price.paused:
        price.pauses += 1
        variance = (min(score, threshold / 2 if price.pauses > 3 else math.inf) * noise) ** 2
        price.opening_variance += (variance - price.opening_variance) / min(price.pauses, _PAUSE_MEMORY)
        price.paused, price.session = 0.0, 0
        return math.nan, mark
    price.session += 1
    if price.returns >= _SETTLED:
        tail.enter(price.tail, score)
    liveliness.enter(price.liveliness, local_time, min(abs(change), _FAR * scale) if far else abs(change))
    is_coarse = scale * value < _COARSE * price.increment
    if stands_still and not is_coarse:
        return 0.0, mark  # Exactly, so that the detector sees a feed that has frozen.
    _learn(price, change, factor, scale)
    return 100 * (change + (_dither(price) if is_coarse else 0.0)) / factor, mark

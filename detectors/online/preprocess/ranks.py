"""`preprocess: auto`: forecast each value, rank the error among the recent ones, map the rank to a normal score.

Whatever the data's distribution, scores are then close to independent N(0, 1) as long as nothing changes.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from detectors.jit import inline, kernel
from detectors.online.numerics import noise
from detectors.online.numerics.simd import count_below
from detectors.online.preprocess import bursts, forecast, moves, trust
from detectors.online.preprocess.channel import WINDOW
from detectors.online.preprocess.intake import is_watched, take_in
from detectors.online.preprocess.jumps import STAY, lasting_jump
from detectors.online.preprocess.memory import usual_spread
from detectors.online.preprocess.model import ROUNDING, fit, recent

HELD_BACK = 24
FULL_WINDOW_SCORES = ndtri((np.arange(WINDOW + 1) + 0.5) / (WINDOW + 1))


@inline
def _rankable(channel: Any, value: float, error: float, scale: float, position: int) -> np.float32:
    """The error in units of the noise, with ties broken by a hash."""
    chance = noise.uniform(channel.seed, position)
    if channel.dither > 0.0:
        error += channel.dither * noise.normal_quantile(chance)
    error += (2e-3 * (scale + abs(error)) + 4.0 * ROUNDING * abs(value)) * (chance - 0.5)
    return np.float32(min(max(error * (1.0 / scale), -1e30), 1e30))


@kernel
def _refit(channel: Any) -> None:
    """Fit anew, and rank from now on among the errors that the new model makes on the window."""
    length = min(channel.age, WINDOW)
    window = recent(channel, length)
    # A change that has only just begun must not be explained away by the model.
    fitted = length - (min(HELD_BACK, length // 8) if channel.age > channel.warmup else 0)
    fit(channel, window[:fitted], channel.age % WINDOW == 0, np.bool_(False))
    trust.refresh(channel)
    bursts.fade_records(channel, length if channel.age >= WINDOW else length // 5)
    for i in range(WINDOW):
        channel.residuals[i] = math.inf
    forecast.start(channel, window[0])
    for i in range(length):
        position = channel.count - length + i
        scale = channel.scale * usual_spread(channel, channel.indices[position & (WINDOW - 1)])
        error = forecast.forecast_error(channel, window[i], scale, False)
        channel.residuals[position & (WINDOW - 1)] = _rankable(channel, window[i], error, scale, position)
        if channel.age == channel.warmup and i > 0:
            lasting_jump(channel, window[i], error, scale)  # To learn what is ordinary.
            if i >= STAY:
                bursts.note_records(channel, position)
    channel.next_fit = min(channel.age + max(channel.age // 4, 8), (channel.age // WINDOW + 1) * WINDOW)
    if channel.age >= WINDOW:
        channel.next_fit = (channel.age // WINDOW + 1) * WINDOW


@inline
def _score(channel: Any, value: float, index: int) -> tuple[float, float]:
    scale = channel.scale * usual_spread(channel, index)
    error = forecast.forecast_error(channel, value, scale, True)
    position = channel.count - 1
    residual = _rankable(channel, value, error, scale, position)
    # One pass over the whole window is quicker than keeping it sorted. Empty places hold infinity.
    rank = count_below(channel.residuals, residual)
    channel.residuals[position & (WINDOW - 1)] = residual
    if channel.age > WINDOW:
        score = FULL_WINDOW_SCORES[rank]
    else:
        score = noise.normal_quantile((min(rank, channel.age - 1) + 0.5) / channel.age)
    return score, max(bursts.burst(channel, value, scale), lasting_jump(channel, value, error, scale))


@kernel
def rank_scores(channels: np.ndarray, values: np.ndarray, first_index: int, scored: np.ndarray) -> int:
    """Fill `scored` (see `Preprocessor`). Returns the rows done, negated if a jump cut the work short."""
    for row in range(len(values)):
        jumped = False
        for dimension in range(len(channels)):
            channel = channels[dimension]
            value = take_in(channel, values[row, dimension], first_index + row)
            score, jump, watched = math.nan, 0.0, False
            if not math.isnan(value):
                watched = is_watched(channel)
                if channel.age > channel.warmup:
                    score, jump = _score(channel, value, first_index + row)
                jump = jump if jump > 1.0 else moves.unusual_move(channel)
                if watched:
                    trust.observe(channel, score)
                else:
                    score, jump = noise.normal(channel.seed, -channel.count), 0.0
                    if channel.alert and channel.age <= channel.warmup:
                        jump = bursts.burst(channel, value, channel.scale)
                if channel.age >= channel.next_fit and jump <= 1.0:
                    _refit(channel)
            scored[row, dimension, 0] = score
            scored[row, dimension, 1] = channel.trust[0] if watched else 0.0
            scored[row, dimension, 2] = channel.trust[1] if watched else 0.0
            scored[row, dimension, 3] = jump
            jumped |= jump > 1.0
        if jumped:
            return -(row + 1)
    return len(values)

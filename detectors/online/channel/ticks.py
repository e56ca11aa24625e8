"""One observation's way through the stages of a channel. Each stage is handed its own record and the others' output."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.channel.record import GIVEN
from detectors.online.cycles import cycle, memory
from detectors.online.lookouts import NONE, STAY, freeze, jump, move, reach, rhythm
from detectors.online.numerics import noise
from detectors.online.preprocess import forecast, plain, ranks, recent, trust
from detectors.online.preprocess.model import fit
from detectors.online.preprocess.recent import WINDOW

LARGEST = 1e300  # Leaves room to add and subtract.
HELD_BACK, HELD_BACK_PART = 24, 8  # At most so many of a window's newest values, and this part, are not fitted.
REFIT_PART, SOONEST_REFIT = 4, 8  # A young regime is fitted again each time that it has grown by this part.
WHITE_CARRY = 0.3  # Up to which an explained stream counts as independent.
JUMP_GRAINS, JUMP_MOVES = 2.5, 1.5  # A jump must exceed so many of a sensor's steps, and so many usual moves.
STAIRCASE = 0.9  # The share of the noise that is dither, from which a sensor's steps are all that shows.
FOLLOWING = 0.5  # The persistence from which a model follows the level.
DAILY = 100  # From this period on, the cycle's profile watches the rhythm.


@inline
def _admit(channel: Any, given: float, seeks_rhythm: bool) -> tuple[float, float, float]:
    """File the observation. Returns it less its cycle (NaN if there is nothing to score), that part, and its spread."""
    tick, clock = channel.ticks, channel.clock
    channel.ticks, channel.clock = tick + 1, clock + 1
    memory.remember(channel.memory, given, clock)
    if math.isnan(given):
        return given, cycle.usual_at(channel.cycle, clock)[0] if channel.cycle.period else 0.0, 1.0
    given = min(max(given, -LARGEST), LARGEST)
    value, usual, spread = cycle.take_out(channel.cycle, given, clock) if channel.cycle.period else (given, 0.0, 1.0)
    if not math.isnan(value):
        channel.given[channel.recent.count & (GIVEN - 1)] = given
        recent.push(channel.recent, value, spread, tick, channel.model.origin)
    freeze.follow(channel.freeze, given, channel.sighting)
    if (seeks_rhythm or channel.rhythm.overdue) and channel.cycle.period < DAILY:
        rhythm.follow(channel.rhythm, given, channel.recent.count, channel.sighting)
    return value, usual, spread


@inline
def _has_sighting(channel: Any) -> bool:
    if channel.sighting.lookout != NONE and channel.recent.count <= channel.armed_after:
        channel.sighting.lookout = NONE
    return bool(channel.sighting.lookout != NONE)


@kernel
def _judge_jump(channel: Any, scale: float, count: int) -> None:
    model = channel.model
    white = model.carry < WHITE_CARRY and trust.is_explained(channel.trust, model)
    least = max(JUMP_GRAINS * model.grain, JUMP_MOVES * move.usual_move(channel.move))
    jump.judge(channel.jump, scale, least, white, count, channel.sighting)


@kernel
def _refresh_trust(channel: Any) -> None:
    count = channel.recent.count
    trust.refresh(channel.trust, channel.model, channel.cycle.doubt, count, count == channel.recent.age)


@kernel
def _close_trust_blocks(channel: Any) -> None:
    # A stream that needs more than one lag, wanders or has alarmed gets less benefit of the doubt. With several
    # dimensions so does any that needs a model: the more there are, the likelier that one is wrong.
    model, first_regime = channel.model, channel.recent.count == channel.recent.age
    trust.close_blocks(
        channel.trust, model.dependent <= channel.alone and model.doubt[0] < trust.DOUBTED and first_regime
    )
    _refresh_trust(channel)


@inline
def _held_back(channel: Any, length: int) -> int:
    """A model must not explain a new change away. On a restless stream it waits only for the lookouts."""
    is_steady = trust.is_explained(channel.trust, channel.model)
    return min(HELD_BACK if is_steady else STAY, length // HELD_BACK_PART)


@kernel
def refit(channel: Any) -> None:
    """Fit anew, and rank from now on among the errors that the new model makes on the window."""
    model, count, age = channel.model, channel.recent.count, channel.recent.age
    length, first_fit = min(age, WINDOW), age <= channel.recent.warmup
    window = recent.latest(channel.recent.values, count, length)
    fitted = length - (0 if first_fit else _held_back(channel, length))
    fit(model, channel.lessons, window[:fitted], age % WINDOW == 0, False, age < min(count, WINDOW))
    _refresh_trust(channel)
    for i in range(WINDOW if length < WINDOW else 0):
        channel.ranks.residuals[i] = math.inf
    forecast.start(channel.forecast, model, window[0])
    for i in range(length):
        position = count - length + i
        scale = model.scale * recent.spread_at(channel.recent, position)
        error = forecast.error_of(channel.forecast, model, window[i], scale, False)
        residual = ranks.residual(channel.ranks, window[i], error, scale, model.dither, position)
        channel.ranks.residuals[position & (WINDOW - 1)] = residual
        if first_fit and i > 0 and jump.follow(channel.jump, window[i], error, scale, model.pace):
            _judge_jump(channel, scale, position)  # To learn what is ordinary.
            channel.sighting.lookout = NONE
    whole_windows = (age // WINDOW + 1) * WINDOW
    channel.next_fit = whole_windows if age >= WINDOW else min(age + max(age // REFIT_PART, SOONEST_REFIT), WINDOW)


@kernel
def _close_move_block(channel: Any) -> None:
    model, values = channel.model, channel.recent
    level, watched = recent.trimmed_mean(values, move.BLOCK), recent.is_watched(values)
    move.follow(channel.move, level, values.age, watched, model, values.count, channel.sighting)
    # Where no model follows a slow move, the ranks show it much sooner, and spikes cannot mimic it there.
    watched &= model.persistence > FOLLOWING
    move.follow(channel.slow_move, level, values.age, watched, model, values.count, channel.sighting)


@inline
def ranked_tick(channel: Any, given: float) -> tuple[float, bool, float, bool]:
    """Returns the score, whether it is watched, the cycle's part, and whether a lookout saw something."""
    model, values = channel.model, channel.recent
    value, usual, spread = _admit(channel, given, model.dependent != 0)
    if math.isnan(value):
        return value, False, usual, _has_sighting(channel)
    reach.follow(channel.reach, value, spread, not trust.is_explained(channel.trust, model), channel.sighting)
    score, watched = 0.0, recent.is_watched(values)
    if values.age > values.warmup:
        scale, position = model.scale * spread, values.count - 1
        error = forecast.error_of(channel.forecast, model, value, scale, True)
        residual = ranks.residual(channel.ranks, value, error, scale, model.dither, position)
        score = ranks.score(channel.ranks, residual, position, values.age)
        if jump.follow(channel.jump, value, error, scale, model.pace) and watched:
            _judge_jump(channel, scale, values.count)
    if values.age & (move.BLOCK - 1) == 0:
        _close_move_block(channel)
    if not watched:
        score = noise.normal(channel.ranks.seed, -values.count)
    elif trust.observe(channel.trust, score):
        _close_trust_blocks(channel)
    sighted = _has_sighting(channel)
    if values.age >= channel.next_fit and not sighted:
        refit(channel)
    return score, watched, usual, sighted


@kernel
def rank_scores(channels: np.ndarray, values: np.ndarray, skips: np.ndarray, scored: np.ndarray) -> int:
    """Fill `scored` (see `Channels`). Returns the rows done, negated if a sighting cut the work short."""
    for row in range(len(values)):
        stop = False
        for dimension in range(len(channels)):
            channel = channels[dimension]
            if len(skips):
                channel.clock = max(channel.clock + skips[row], 0)
            score, watched, usual, sighted = ranked_tick(channel, values[row, dimension])
            scored[row, dimension, 0] = score
            scored[row, dimension, 1] = channel.trust.trust[0] if watched else 0.0
            scored[row, dimension, 2] = channel.trust.trust[1] if watched else 0.0
            scored[row, dimension, 3] = usual
            stop |= sighted
        if stop:
            return -(row + 1)
    return len(values)


@kernel
def plain_scores(channels: np.ndarray, values: np.ndarray, skips: np.ndarray, scored: np.ndarray, kind: int) -> int:
    """The same for the kinds of preprocessing that do not rank."""
    for row in range(len(values)):
        stop = False
        for dimension in range(len(channels)):
            channel = channels[dimension]
            if len(skips):
                channel.clock = max(channel.clock + skips[row], 0)
            latest, previous = channel.recent, channel.recent.last
            score, usual, spread = _admit(channel, values[row, dimension], True)
            watched = False
            if not math.isnan(score):
                level = math.log(score) if kind == plain.LOG_RETURN else score
                reach.follow(channel.reach, level, spread, False, channel.sighting)
                score = plain.score(channel.moments, kind, score, previous, latest.age, latest.age <= latest.warmup)
                channel.ranks.residuals[(latest.count - 1) & (WINDOW - 1)] = score
                watched = recent.is_watched(latest)
            scored[row, dimension, 0], scored[row, dimension, 3] = score, usual
            scored[row, dimension, 1] = scored[row, dimension, 2] = 1.0 if watched else 0.0
            stop |= _has_sighting(channel)
        if stop:
            return -(row + 1)
    return len(values)


@kernel
def warmup_remaining(channels: np.ndarray) -> int:
    least = channels[0].recent.warmup - channels[0].recent.age
    for dimension in range(1, len(channels)):
        least = min(least, channels[dimension].recent.warmup - channels[dimension].recent.age)
    return int(max(least, 0))


@kernel
def looks(channels: np.ndarray) -> tuple[np.ndarray, bool]:
    staircase, switching = np.zeros(len(channels)), True
    for dimension in range(len(channels)):
        staircase[dimension] = channels[dimension].model.dither > STAIRCASE * channels[dimension].model.scale
        switching &= channels[dimension].rhythm.overdue > 0.0
    return staircase, switching


@kernel
def are_doubted(channels: np.ndarray) -> bool:
    for dimension in range(len(channels)):
        if max(channels[dimension].trust.doubt[0], channels[dimension].trust.doubt[1]) == 1.0:
            return False
    return True

"""A channel's stages when a regime ends: at an alarm, at the verdict on it, and when a cycle comes or goes.

These take the array of channels, which is far quicker to pass to a kernel than one record of it.
"""

import math
from typing import Any

import numpy as np

from detectors.jit import kernel
from detectors.online.cycles import cycle
from detectors.online.cycles.memory import TICKS
from detectors.online.lookouts import NONE, STAY, freeze, jump, move, reach, rhythm
from detectors.online.preprocess import recent, trust
from detectors.online.preprocess.model import close_regime
from detectors.online.preprocess.recent import WINDOW
from detectors.online.thresholds import tail

PLAIN_STEP = 3.0  # The mean residual, in units of the noise, from which a white stream has plainly changed.
BACK = 0.3  # Values are back if they are within this share of the change of where they were.
CLEAR_STEP = 2.5  # A step of this many standard deviations of the values on either side is no accident of a stream.


@kernel
def begin(channel: Any, warmup: int) -> None:
    channel.recent.warmup = channel.next_fit = warmup
    channel.recent.age = channel.recent.still = 0
    channel.sighting.lookout = NONE
    jump.drop(channel.jump)
    move.pause(channel.move)
    move.pause(channel.slow_move)


@kernel
def forget(channels: np.ndarray, dimension: int, warmup: int) -> None:
    """Drop what was learned of the dynamics. The reach must stay on guard, so it learns the recent past anew."""
    channel = channels[dimension]
    lessons, count = channel.lessons, channel.recent.count
    for i in range(len(lessons.moments)):
        for j in range(len(lessons.moments)):
            lessons.moments[i, j] = 0.0
    lessons.rows = lessons.windows = 0.0
    channel.model.trending, channel.model.doubt[0], channel.model.doubt[1] = 0, 1.0, 1.0
    trust.clear(channel.trust)
    tail.clear(channel.jump.tail, count)
    move.clear(channel.move, count)
    move.clear(channel.slow_move, count)
    reach.clear(channel.reach)
    rhythm.clear(channel.rhythm, math.nan)
    memory = channel.memory
    for clock in range(max(memory.end - WINDOW, 0), memory.end):
        value = memory.anchor + memory.ticks[clock & (TICKS - 1)]
        value, _, spread = cycle.take_out(channel.cycle, value, clock) if channel.cycle.period else (value, 0.0, 1.0)
        if not math.isnan(value):
            reach.follow(channel.reach, value, spread, False, channel.sighting)
    begin(channel, warmup)


@kernel
def learn_from_alarm(channels: np.ndarray, dimension: int, since: int) -> None:
    """Keep what the ending regime taught. The change is `since` values old."""
    channel = channels[dimension]
    count, age = channel.recent.count, channel.recent.age
    length = min(age, WINDOW, max(age % WINDOW, WINDOW // 2))
    split, surprise = max(length - since, 1), 0.0
    for i in range(length - split):
        surprise += channel.ranks.residuals[(count - 1 - i) & (WINDOW - 1)] / (length - split)
    window = recent.latest(channel.recent.values, count, length)
    if close_regime(channel.model, channel.lessons, window, split, surprise):
        plain_step = channel.model.dependent == 0 and abs(surprise) > PLAIN_STEP
        if plain_step or trust.is_explained(channel.trust, channel.model):
            trust.discard_latest(channel.trust)


@kernel
def _settle(channel: Any, is_nature: bool) -> None:
    """Tell the lookouts whether the last alarm showed the stream's nature, or a change."""
    tail.settle(channel.jump.tail, is_nature)
    tail.settle(channel.move.tail, is_nature)
    tail.settle(channel.slow_move.tail, is_nature)
    reach.settle(channel.reach, is_nature)


@kernel
def settle(channels: np.ndarray, is_nature: bool) -> None:
    for dimension in range(len(channels)):
        _settle(channels[dimension], is_nature)


@kernel
def restart(channels: np.ndarray, dimension: int, warmup: int) -> None:
    channel = channels[dimension]
    _settle(channel, True)
    tail.hold(channel.jump.tail, channel.recent.count)
    move.hold(channel.move, channel.recent.count)
    move.hold(channel.slow_move, channel.recent.count)
    reach.hold(channel.reach)
    channel.armed_after = min(channel.armed_after, max(channel.recent.count, channel.recent.warmup))
    begin(channel, warmup)


@kernel
def accept(channels: np.ndarray, dimension: int, level: float, noise: float, since: int) -> None:
    channel = channels[dimension]
    reach.accept(channel.reach, level, noise)
    freeze.accept(channel.freeze, since)


@kernel
def verdict(channels: np.ndarray, dimension: int, old: float, new: float, old_noise: float) -> bool:
    """Whether the values since an alarm show a clear, lasting step from `old` to `new`.

    If they have gone back instead, the regime begins where they did, so that its model is not fitted across the step.
    """
    channel = channels[dimension]
    length = min(channel.recent.age, WINDOW)
    window, size = recent.latest(channel.recent.values, channel.recent.count, length), abs(new - old)
    back = 0
    while back < length and abs(window[length - 1 - back] - old) < BACK * size:
        back += 1
    if back >= min(STAY, length):
        if size > CLEAR_STEP * old_noise / BACK:
            channel.recent.age = back
        return False
    level = steps = 0.0
    for i in range(length // 2, length):
        level += (window[i] - old) / (length - length // 2)
        steps += abs(window[i] - window[max(i - 1, 0)]) / (length - length // 2)
    return bool(level * (new - old) > 0.0 and abs(level) > CLEAR_STEP * max(old_noise, steps))

"""Tell an alarm that shows what the stream has done time and again from one that shows something new.

On a calm stream, an alarm is routine once two alarms like it have come before. A restless stream does much that raises
no alarm, so there the values themselves are asked: an alarm is routine if the stream has been about there before.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.online.alarm import Alarm
from detectors.online.cycles import profiles
from detectors.online.preprocess.channel import BLOCKS, FINE
from detectors.online.preprocess.memory import recall

MEMORY = FINE * BLOCKS  # Ticks.
ALIKE = 0.4  # Two alarms are alike if they end within this share of their size of each other.
TOLERANCE = 0.25  # The stream has been there before if it fell short by at most this share of the change.
RESTLESS = 1.5  # The doubt from which a stream counts as such.
RECORD = 0.1  # A level this far beyond any held before, as a share of that record's reach, is always news.
LONGEST_WINDOW = 8  # Blocks.
REMEMBERED = 32
KINDS = ("level", "spread", "shape")

EARLIER = np.dtype(
    [("index", "<i8"), ("dimension", "<i8"), ("kind", "<i8"), ("old", "<f8"), ("new", "<f8"), ("routine", "<i8")]
)


@dataclass(frozen=True)
class _Change:
    """One dimension's change in the terms of its long memory: the level, or for a spread the mean step."""

    old: float
    new: float
    history: np.ndarray  # Block by block, up to the change.
    blocks: int  # How many the change has lasted, within limits.
    is_record: bool
    in_spells: bool  # Whether calm and lively spells have alternated all along.

    def _progress(self, history: np.ndarray) -> np.ndarray:
        return (history - self.old) * np.sign(self.new - self.old)

    @property
    def was_reached_before(self) -> bool:
        window = min(self.blocks, len(self.history))
        means = np.convolve(self.history, np.full(window, 1 / window), "valid") if window else self.history
        return bool((self._progress(means) >= (1 - TOLERANCE) * abs(self.new - self.old)).any())

    @property
    def was_made_before(self) -> bool:
        """Whether the stream has gone as far, the same way, in about as short a time."""
        span = self.blocks + 2
        moves = (self.history[span:] - self.history[:-span]) * np.sign(self.new - self.old)
        return bool((moves >= abs(self.new - self.old)).any())

    @property
    def episodes(self) -> int:
        """How often the stream got about as far and stayed a while, further than noise or a spike would take it."""
        window = max(self.blocks, 3)
        if len(self.history) < 2 * window:
            return 0
        medians = np.sort(sliding_window_view(self.history, window), axis=1)[:, window // 2]
        noise = 1.1 * np.abs(np.diff(self.history)).mean() / np.sqrt(window)
        progress, size = self._progress(medians), abs(self.new - self.old)
        there = progress >= max((1 - TOLERANCE) * size, 3.5 * noise)
        there = there[there | (progress < 0.25 * size)]
        return int(there[:1].sum() + (there[1:] & ~there[:-1]).sum())


def _present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else 0.0


def _is_record(channel: np.void, after: np.ndarray) -> bool:
    high, low, origin = float(channel["highest"]), float(channel["lowest"]), float(channel["origin"])
    if not len(after) or not high >= low:
        return False
    held = sliding_window_view(after + channel["anchor"], min(len(after), 4))
    return bool(
        max(held.min(axis=1).max() - high, low - held.max(axis=1).min()) > RECORD * max(high - origin, origin - low)
    )


def _in_spells(steps: np.ndarray) -> bool:
    """Whether the liveliness of a block clearly foretells that of the next but one, which shares no step with it."""
    if len(steps) < 12:
        return False
    order = np.argsort(steps)
    ranks = np.empty(len(steps))
    ranks[order] = np.searchsorted(steps[order], steps[order])
    ranks -= ranks.mean()
    return bool(ranks[2:] @ ranks[:-2] > (0.08 + 2.2 / np.sqrt(len(ranks))) * (ranks @ ranks))


def _change(channel: np.void, alarm: Alarm) -> _Change:
    past, ticks = recall(channel, 1, alarm.index + 1), recall(channel, 0, alarm.index + 1)
    values = profiles.adjusted(channel, ticks)
    split = max(alarm.change_index - ticks.start, 0)
    before, after = _present(values[max(0, split - 64) : split]), _present(values[split:])
    if alarm.kind == "spread":
        history, old, new = past.steps, _mean(np.abs(np.diff(before))), _mean(np.abs(np.diff(after)))
    else:
        history, old, new = profiles.adjusted(channel, past), _mean(before), _mean(after)
    known = max(alarm.change_index - past.start, 0) // FINE
    history = _present(history[:known])
    blocks = min(max(len(after) // FINE, 1), LONGEST_WINDOW)
    return _Change(old, new, history, blocks, _is_record(channel, after), _in_spells(_present(past.steps[:known])))


class Routine:
    def __init__(self) -> None:
        self.earlier = np.zeros(REMEMBERED, EARLIER)  # Oldest first; index 0 marks an empty place.

    def judge(self, channels: np.ndarray, alarm: Alarm, is_burst: bool) -> bool:
        """Whether the alarm is routine in every dimension that it names. It is remembered for the next time."""
        main, *others = alarm.dimensions
        change = _change(channels[main], alarm)
        routine = (
            not (is_burst or change.is_record)
            and self._is_usual(channels[main], alarm, change)
            and all(_change(channels[other], alarm).was_reached_before for other in others)
        )
        self.earlier[:-1] = self.earlier[1:]
        self.earlier[-1] = (alarm.index, main, KINDS.index(alarm.kind), change.old, change.new, routine)
        return routine

    def _alike(self, alarm: Alarm, change: _Change) -> np.ndarray:
        """The earlier alarms of this kind and dimension that went the same way and about as far."""
        same = (self.earlier["dimension"] == alarm.dimensions[0]) & (self.earlier["kind"] == KINDS.index(alarm.kind))
        alike = self.earlier[same & (self.earlier["index"] > 0)]
        if alarm.kind == "shape":
            return alike
        # The first few values tell a new spread only roughly.
        tolerance = (ALIKE if alarm.kind == "level" else 1.5 * ALIKE) * abs(change.new - change.old)
        same_way = np.sign(alike["new"] - alike["old"]) == np.sign(change.new - change.old)
        return alike[same_way & (np.abs(alike["new"] - change.new) <= tolerance)]

    def _is_usual(self, channel: np.void, alarm: Alarm, change: _Change) -> bool:
        alike = self._alike(alarm, change)
        if len(alike) >= 2 or alarm.kind == "shape":
            return len(alike) >= 2
        is_first = self.earlier["index"][-1] <= max(alarm.index - MEMORY, 0)
        doubt = channel["doubt"].max()
        if is_first and not change.in_spells and doubt <= RESTLESS:
            return False  # The stream has been steady.
        if alarm.kind == "level" and channel["carry"] >= 0.8 and (is_first or not change.was_made_before):
            return False  # A series that drifts has been at many levels, which makes a crash no less of one.
        if change.episodes >= 2:
            return True
        is_lull = change.in_spells and (alarm.kind, alarm.direction) == ("spread", "down")
        if len(alike) == 1 and not alike["routine"][0] and not is_lull:
            return False  # A fault's second visit is still news.
        restless = change.in_spells if is_first else is_lull or max(doubt, channel["model_doubt"][0]) > RESTLESS
        return bool(restless and change.was_reached_before)

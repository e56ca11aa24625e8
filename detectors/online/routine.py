"""Tell an alarm that shows what the stream has done time and again from one that shows something new.

On a calm stream, an alarm is routine once two alarms like it have come before. A restless stream does much that raises
no alarm, so there the values themselves are asked: an alarm is routine if the stream has been about there before.
"""

from dataclasses import dataclass

import numpy as np

from detectors.online import profiles
from detectors.online.alarm import Alarm
from detectors.online.preprocess.channel import BLOCKS, FINE
from detectors.online.preprocess.memory import recall

MEMORY = FINE * BLOCKS  # Ticks.
TOLERANCE = 0.4  # Two changes are alike if they end within this share of their size of each other.
RESTLESS = 1.5  # The doubt from which a stream counts as such.
RECORD = 0.2  # A level this far beyond any held before, as a share of that record's reach, is always news.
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
    history: np.ndarray
    is_record: bool

    @property
    def was_reached_before(self) -> bool:
        if not len(self.history):
            return False
        slack = TOLERANCE * abs(self.new - self.old)
        return bool(((self.history - self.new) * np.sign(self.new - self.old)).max() >= -slack)


def _present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else 0.0


def _is_record(channel: np.void, after: np.ndarray) -> bool:
    high, low, origin = float(channel["highest"]), float(channel["lowest"]), float(channel["origin"])
    if not len(after) or not high >= low:
        return False
    held = np.lib.stride_tricks.sliding_window_view(after + channel["anchor"], min(len(after), 4))
    return bool(
        max(held.min(axis=1).max() - high, low - held.max(axis=1).min()) > RECORD * max(high - origin, origin - low)
    )


def _change(channel: np.void, alarm: Alarm) -> _Change:
    past, ticks = recall(channel, 1, alarm.index + 1), recall(channel, 0, alarm.index + 1)
    values = profiles.adjusted(channel, ticks)
    split = max(alarm.change_index - ticks.start, 0)
    before, after = _present(values[max(0, split - 64) : split]), _present(values[split:])
    if alarm.kind == "spread":
        history, old, new = past.steps, _mean(np.abs(np.diff(before))), _mean(np.abs(np.diff(after)))
    else:
        history, old, new = profiles.adjusted(channel, past), _mean(before), _mean(after)
    history = _present(history[: max(alarm.change_index - past.start, 0) // FINE])
    window = min(max(len(after) // FINE, 1), LONGEST_WINDOW, len(history))
    history = np.convolve(history, np.full(window, 1 / window), "valid") if window else history
    return _Change(old, new, history, _is_record(channel, after))


class Routine:
    def __init__(self) -> None:
        self.earlier = np.zeros(REMEMBERED, EARLIER)  # Oldest first; index 0 marks an empty place.

    def judge(self, channels: np.ndarray, alarm: Alarm) -> bool:
        """Whether the alarm is routine in every dimension that it names. It is remembered for the next time."""
        changes = [_change(channels[dimension], alarm) for dimension in alarm.dimensions]
        routine = self._is_usual(channels, alarm, changes)
        self.earlier[:-1] = self.earlier[1:]
        self.earlier[-1] = (
            alarm.index,
            alarm.dimensions[0],
            KINDS.index(alarm.kind),
            changes[0].old,
            changes[0].new,
            routine,
        )
        return routine

    def _is_usual(self, channels: np.ndarray, alarm: Alarm, changes: list[_Change]) -> bool:
        channel, change = channels[alarm.dimensions[0]], changes[0]
        earlier = self.earlier[self.earlier["index"] > 0]
        alike = earlier[(earlier["dimension"] == alarm.dimensions[0]) & (earlier["kind"] == KINDS.index(alarm.kind))]
        if alarm.kind != "shape":
            # The first few values tell a new spread only roughly, so any earlier one at least half as wide will do.
            tolerance = (TOLERANCE if alarm.kind == "level" else 0.6) * abs(change.new - change.old)
            same_way = np.sign(alike["new"] - alike["old"]) == np.sign(change.new - change.old)
            alike = alike[same_way & (np.abs(alike["new"] - change.new) <= tolerance)]
        if change.is_record or (len(alike) == 1 and not alike["routine"][0]):
            return False  # A fault's second visit is still news.
        if len(alike) >= 2:
            return all(other.was_reached_before for other in changes[1:])
        unexplained = channel["doubt"].max() > RESTLESS
        wanders = channel["model_doubt"][0] > RESTLESS and (earlier["index"] > alarm.index - MEMORY).any()
        return bool(unexplained or wanders) and alarm.kind != "shape" and all(c.was_reached_before for c in changes)

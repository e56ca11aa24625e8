"""Tell an alarm that shows what the stream has done time and again from one that shows something new."""

import numpy as np

from detectors.online import profiles
from detectors.online.alarm import Alarm
from detectors.online.preprocess.channel import BLOCKS, FINE
from detectors.online.preprocess.memory import cycle_at, recall

OCCURRENCES = 2  # Earlier ones that make the next routine: a fault's second visit is still news.
TOLERANCE = 0.25  # An earlier episode counts if it fell short of this one by at most this share of the change.
MEMORY = FINE * BLOCKS
LONGEST_WINDOW = 8


def _window_means(entries: np.ndarray, length: int) -> np.ndarray:
    entries = entries[~np.isnan(entries)]
    return np.convolve(entries, np.full(length, 1 / length), "valid") if len(entries) >= length else entries[:0]


def _episodes(series: np.ndarray, start: float, reach: float) -> int:
    """How often the series got to `reach`, having come back at least to halfway from `start` in between."""
    progress = (series - start) * np.sign(reach - start)
    distance = abs(reach - start)
    there = (progress >= distance)[(progress >= distance) | (progress <= distance / 2)]
    return int(there[:1].sum() + (there[1:] & ~there[:-1]).sum())


def _seen_before(channel: np.void, alarm: Alarm) -> bool:
    past = recall(channel, 1, alarm.change_index)
    ticks = recall(channel, 0, alarm.index + 1)
    values = profiles.adjusted(channel, ticks)
    split = max(alarm.change_index - ticks.start, 1)
    before, after = values[max(0, split - 64) : split], values[split:]
    before, after = before[~np.isnan(before)], after[~np.isnan(after)]
    if len(before) < 2 or len(after) < 2:
        return False
    window = min(max(len(after) // FINE, 1), LONGEST_WINDOW)
    if alarm.kind == "level":
        history, old, new = profiles.adjusted(channel, past), before.mean(), after.mean()
    else:
        history, old, new = past.steps, np.abs(np.diff(before)).mean(), np.abs(np.diff(after)).mean()
    return _episodes(_window_means(history, window), old, new - TOLERANCE * (new - old)) >= OCCURRENCES


class Routine:
    def __init__(self) -> None:
        self.earlier = np.zeros(8, np.int64)  # The indices of the latest alarms; 0 for none.

    def judge(self, channels: np.ndarray, alarm: Alarm) -> bool:
        recent = int(np.count_nonzero((self.earlier > 0) & (self.earlier > alarm.index - MEMORY)))
        self.earlier[:] = (*self.earlier[1:], alarm.index)
        return recent > 0 and all(_seen_before(channels[d], alarm) for d in alarm.dimensions)

"""Tell an alarm that shows what the stream does often from one that shows something new.

On a calm stream, an alarm is routine if two like it have come lately, or if it is the way back from the last one. A
restless stream does much that raises no alarm, so there the values themselves are asked: an alarm is routine if the
stream has lately been about there.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from detectors.jit import kernel
from detectors.online.alarm import Severity
from detectors.online.cycles.cycle import usual_values
from detectors.online.cycles.memory import FINE, TICKS, recalled
from detectors.online.explain.describe import Account
from detectors.online.explain.levels import middle
from detectors.online.explain.track import Track
from detectors.online.lookouts import STAY, rhythm
from detectors.online.preprocess.trust import DOUBTED
from detectors.online.thresholds.tail import OFTEN

ALIKE = {
    "level": 0.4,
    "spread": 0.6,
}  # Two alarms are alike if the earlier went as far, or fell short by at most this share.
TOLERANCE = 0.25  # The stream has been there before if it fell short by at most this share of the change.
LONGEST_AWAY = 1024  # After more ticks than this, the way back is a change of its own.
DRIFTING = 0.8  # The carry from which a stream has been at many levels, which makes a crash no less of one.
BLOCKS_AROUND, FEWEST_BLOCKS, MOST_BLOCKS = 8, 3, 8  # Of FINE ticks: before a change, and that it is taken to last.
BEYOND_NOISE = 3.9  # An episode must go this many mean steps between blocks, over the root of its length.
SPELLS, SPELLS_ERRORS = 0.08, 2.2  # The rank correlation, and the standard errors beyond it, that show spells.
CRITICAL = 10.0  # Standard deviations of a level, or times a spread, from which news is critical.
RECORD = 0.25  # A level is news this far beyond the furthest held, as a share of that.
REMEMBERED = 16
SORTS = ("level", "spread", "shape", "stuck", "rhythm")

EARLIER = np.dtype(
    [("tick", "<i8"), ("dimension", "<i8"), ("sort", "<i8"), ("old", "<f8"), ("new", "<f8"), ("routine", "<i8")]
)


class Earlier(NamedTuple):
    tick: int
    dimension: int
    sort: int
    old: float
    new: float
    routine: int


@kernel
def count_episodes(progress: np.ndarray, size: float, blocks: int) -> int:
    """How often the stream got about as far and stayed a while, further than noise or a spike would take it."""
    steps, count, away = 0.0, 0, False
    for i in range(1, len(progress)):
        steps += abs(progress[i] - progress[i - 1]) / (len(progress) - 1)
    there = max((1.0 - TOLERANCE) * size, BEYOND_NOISE * steps / math.sqrt(blocks))
    for end in range(blocks, len(progress) + 1 if len(progress) >= 2 * blocks else 0):
        if away or progress[end - 1] >= there:
            level = middle(progress, end - blocks, end)
            count += level >= there and not away
            away = level >= there or (away and level >= TOLERANCE * size)
    return count


@kernel
def _furthest_held(progress: np.ndarray, stay: int) -> float:
    furthest = 0.0
    for i in range(stay - 1, len(progress)):
        if progress[i] > furthest:
            held = progress[i]
            for j in range(1, stay):
                held = min(held, progress[i - j])
            furthest = max(furthest, held)
    return furthest


@kernel
def _mean(values: np.ndarray, of_steps: bool) -> float:
    total = 0.0
    for i in range(int(of_steps), len(values)):
        total += abs(values[i] - values[i - 1]) if of_steps else values[i]
    return total / max(len(values) - of_steps, 1)


@kernel
def _progress(
    memory: np.ndarray, cycle: np.ndarray, resolution: int, most: int, old: float, way: float
) -> tuple[int, np.ndarray, np.ndarray]:
    """Where the memory starts, how far each entry less its cycle lies this way from `old`, and the entries' steps."""
    start, width, means, steps = recalled(memory, resolution, most)
    usual = usual_values(cycle, start, width, len(means))
    for i in range(len(means)):
        means[i] = way * (means[i] - usual[i] + (memory[0].anchor - old))
    return start, means, steps


class _History:
    """One dimension's change beside its long memory, block by block: the level, or for a spread the mean step."""

    def __init__(self, track: Track, split: int, ticks_since: int, is_spread: bool) -> None:
        self._memory, self._cycle, self._is_spread = track.alone["memory"], track.alone["cycle"], is_spread
        first = max(split - FINE * BLOCKS_AROUND, 0)
        self.old, self.new = _mean(track.values[first:split], is_spread), _mean(track.values[split:], is_spread)
        self._size, self._ticks_since = abs(self.new - self.old), ticks_since
        self._blocks = min(max((track.n - split - is_spread) // FINE, 1), MOST_BLOCKS)

    def set_levels(self, old: float, new: float) -> None:
        self.old, self.new, self._size = old, new, abs(new - old)

    @cached_property
    def _past(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's progress from the old towards the new, and its mean step."""
        way = math.copysign(1.0, self.new - self.old)
        start, levels, steps = _progress(self._memory, self._cycle, 1, OFTEN // FINE, self.old, way)
        steps = steps[: max(self._memory["end"].item() - self._ticks_since - start, 0) // FINE]
        progress, present = way * (steps - self.old) if self._is_spread else levels[: len(steps)], steps == steps
        return progress[present], steps[present]

    @property
    def is_record(self) -> bool:
        """Whether the new level lies clearly beyond any that the stream has lately held, spikes aside."""
        progress = _progress(self._memory, self._cycle, 0, TICKS, self.old, math.copysign(1.0, self.new - self.old))[1]
        split, stay = max(len(progress) - self._ticks_since, 0), min(self._ticks_since, STAY)
        earlier = _furthest_held(progress[: max(split - 1, 0)], stay)
        return min(_furthest_held(progress[split:], stay) or self._size, self._size) > (1.0 + RECORD) * earlier

    @cached_property
    def _furthest_mean(self) -> float:
        progress = self._past[0]
        window = min(self._blocks, len(progress))
        return float(np.convolve(progress, np.ones(window), "valid").max()) / window if window else -math.inf

    @property
    def was_reached(self) -> bool:
        return self._furthest_mean >= (1.0 - TOLERANCE) * self._size

    @property
    def was_made(self) -> bool:
        """Whether the stream has gone as far, the same way, in about as short a time."""
        progress, span = self._past[0], self._blocks + 2
        return bool((progress[span:] - progress[:-span] >= self._size).any())

    @property
    def episodes(self) -> int:
        return count_episodes(self._past[0], self._size, max(self._blocks, FEWEST_BLOCKS))

    @cached_property
    def in_spells(self) -> bool:
        """Whether a block's liveliness clearly foretells that of the next but one, which shares no step with it."""
        steps = self._past[1]
        if len(steps) < 4 * FEWEST_BLOCKS:
            return False
        ranks = np.sort(steps).searchsorted(steps).astype(float)
        ranks -= ranks.sum() / len(ranks)
        return bool(ranks[2:] @ ranks[:-2] > (SPELLS + SPELLS_ERRORS / math.sqrt(len(ranks))) * (ranks @ ranks))


class Routine:
    def __init__(self) -> None:
        self.earlier = np.zeros(REMEMBERED, EARLIER)  # Oldest first; tick 0 marks an empty place.

    def judge(self, account: Account, ticks: int) -> Severity:
        """`info` if the alarm is routine in every dimension that it names. It is remembered for the next time."""
        change, main = account.change, account.main
        others = [dimension for dimension in account.dimensions if dimension != main]
        sort = change.pattern if change.pattern in SORTS else change.kind

        def history_of(dimension: int) -> _History:
            track = account.tracks[dimension]
            return _History(track, track.split_at(account.tick), ticks - account.tick, sort == "spread")

        history = history_of(main)
        if sort == "level":
            history.set_levels(change.before.mean, change.after.mean)
        stored: Any = self.earlier.tolist()
        lately = [Earlier(*entry) for entry in stored if entry[0] > max(ticks - OFTEN, 0)]
        same = [entry for entry in lately if (entry.dimension, entry.sort) == (main, SORTS.index(sort))]
        routine = (
            change.is_faint
            or (sort == "level" and _is_way_back(same, history, ticks))
            or (
                _is_usual(account.tracks[main].channel, sort, history, same, not lately)
                and all(history_of(other).was_reached for other in others)
            )
        )
        self.earlier[:-1] = self.earlier[1:]
        self.earlier[-1] = (ticks, main, SORTS.index(sort), history.old, history.new, routine)
        if routine:
            return "info"
        far = abs(change.after.mean - change.before.mean) if sort == "level" else change.after.std * (sort == "spread")
        return "critical" if far > CRITICAL * change.before.std else "warning"


def _is_way_back(same: list[Earlier], history: _History, ticks: int) -> bool:
    """To where the stream had been for longer than it has been away, by one alarm or by several."""
    size = abs(history.new - history.old)
    for position, (tick, _, _, old, new, routine) in enumerate(same):
        stayed = tick - (same[position - 1].tick if position else 0)
        is_back = abs(old - history.new) <= TOLERANCE * size and (new - old) * (history.new - history.old) < 0.0
        if is_back and not routine and ticks - tick <= min(stayed, LONGEST_AWAY):
            return True
    return False


def _is_usual(channel: np.void, sort: str, history: _History, same: list[Earlier], is_first: bool) -> bool:
    if sort not in ALIKE:
        return len(same) >= 2
    move = history.new - history.old
    alike = [e for e in same if (e.new - e.old) * move > 0.0 and (e.new - history.new) / move >= -ALIKE[sort]]
    if sort == "level" and history.is_record:
        return False
    if len(alike) >= 2:
        return True
    if rhythm.is_regular(channel["rhythm"]):
        return True  # An on-off machine that keeps its rhythm and its levels is well.
    doubt = channel["trust"]["doubt"].max()
    if sort == "spread" and move < 0.0 and history.in_spells and history.was_reached:
        return True
    if is_first and doubt <= DOUBTED and not history.in_spells:
        return False  # The stream has been steady.
    if sort == "level" and channel["model"]["carry"] >= DRIFTING and (is_first or not history.was_made):
        return False
    if history.episodes >= 2:
        return True
    if len(alike) == 1 and not alike[0].routine:
        return False  # A fault's second visit is still news.
    restless = history.in_spells if is_first else max(doubt, channel["model"]["doubt"][0]) > DOUBTED
    return bool(restless and history.was_reached)

"""The channels of a stream, one for each dimension: from values to scores, and to what the lookouts see."""

import functools
import math

import numpy as np

from detectors.online.channel import checks, regimes, ticks
from detectors.online.channel.record import CHANNEL, allocate, tails_of
from detectors.online.cycles.memory import COARSE
from detectors.online.cycles.review import Looks
from detectors.online.lookouts import BUDGETS, move, reach
from detectors.online.numerics import noise
from detectors.online.preprocess import plain
from detectors.online.state import require

SCORE, LEVEL_TRUST, SPREAD_TRUST, CYCLE_PART = range(4)
SHORTEST_FIT = 8
LONGEST_PAUSE = 32  # After an alarm the dynamics are known, and only the new level and spread have to be learned.
LEAST_ARL = 10.0
UNARMED = 2**62
NO_SKIPS = np.zeros(0, np.int64)


def _filled(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places and values of the words that are not zero. Copying those is far quicker than setting the fields."""
    words = records.view(np.uint64)
    return words.nonzero()[0], words[words != 0]


@functools.lru_cache(maxsize=64)
def _blank(dimensions: int, warmup: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    records = allocate(dimensions).view(CHANNEL)
    records["ranks"]["seed"] = noise.seeds(seed, dimensions)
    records["alone"], records["memory"]["coarse"], records["cycle"]["doubt"] = dimensions == 1, COARSE, 1.0
    records["lessons"]["previous_level"], records["armed_after"] = np.nan, warmup
    records["move"]["ticks"], records["slow_move"]["ticks"] = 1, move.SLOW
    for dimension in range(dimensions):
        regimes.forget(records, dimension, warmup)
    return _filled(records)


@functools.lru_cache(maxsize=64)
def _aims(dimensions: int, arl: float) -> tuple[np.ndarray, np.ndarray]:
    records = allocate(dimensions).view(CHANNEL)
    for peaks, (share, patience) in zip(tails_of(records), BUDGETS.values(), strict=True):
        peaks["arl"], peaks["share"], peaks["patience"] = arl, share / dimensions, patience
    records["slow_move"]["tail"]["arl"] = max(arl / move.SLOW, LEAST_ARL)
    records["reach"]["level"] = reach.floor_level(arl * dimensions / BUDGETS["reach"][0])
    return _filled(records)


class Channels:
    """`score` fills an array of shape (rows, dimensions, 4).

    Along its last axis: the score, NaN if the value is missing; how far evidence of a new level and of a new spread can
    be trusted, from 0 (not watched) to 1; and what the cycle added to the value.
    """

    def __init__(self, kind: str, dimensions: int, warmup: int, seed: int) -> None:
        self.kind, self.ranks = kind, kind == "auto"
        self._plain_kind = 0 if self.ranks else plain.KINDS.index(kind)
        self._warmup = max(warmup, SHORTEST_FIT) if self.ranks else warmup
        memory, (places, words) = allocate(dimensions), _blank(dimensions, self._warmup, seed)
        memory.view(np.uint64)[places] = words
        self.records = np.frombuffer(memory.data, CHANNEL)

    def aim(self, arl: float) -> None:
        """Give each lookout its share of the false alarms, and each dimension an equal part of that."""
        places, words = _aims(len(self.records), arl)
        self.records.view(np.uint64)[places] = words

    def disarm(self) -> None:
        """The lookouts raise nothing until the method itself has alarmed."""
        self.records["armed_after"] = UNARMED

    def score(self, values: np.ndarray, skips: np.ndarray, scored: np.ndarray) -> int:
        """Returns the number of rows done, negated if a lookout saw something in the last of them."""
        if self.ranks:
            return ticks.rank_scores(self.records, values, skips, scored)
        return ticks.plain_scores(self.records, values, skips, scored, self._plain_kind)

    @property
    def watched_for(self) -> np.ndarray:
        """Each dimension's values since its warm-up ended; negative until then."""
        recent = self.records["recent"]
        return recent["age"] - recent["warmup"]

    @property
    def warmup_remaining(self) -> int:
        return ticks.warmup_remaining(self.records)

    @property
    def is_doubted(self) -> bool:
        return ticks.are_doubted(self.records)

    @property
    def looks(self) -> Looks:
        return Looks(*ticks.looks(self.records))

    @property
    def pause(self) -> int:
        return min(self._warmup, LONGEST_PAUSE)

    def shorten_warmup(self, length: int) -> None:
        length = min(self._warmup, max(length, SHORTEST_FIT))
        for channel in self.records:
            channel["armed_after"] = length if channel["armed_after"] != UNARMED else UNARMED
            regimes.begin(channel, length)

    def restart(self, since: list[int]) -> None:
        """Begin a new regime after an alarm, whose change is so many values old in each dimension."""
        for dimension, recent in enumerate(self.records["recent"]):
            if self.ranks and recent["age"] > recent["warmup"]:
                regimes.learn_from_alarm(self.records, dimension, since[dimension])
            known = self.ranks and recent["count"] >= recent["warmup"]
            regimes.restart(self.records, dimension, self.pause if known else self._warmup)

    def accept(self, dimension: int, level: float, noise: float, since: int) -> None:
        """An alarm has told of this level and this noise, and that the stream has not moved for `since` values."""
        if self.kind == "log_return":
            level, noise = math.log(level), noise / level
        regimes.accept(self.records, dimension, level, noise, since)

    def forget(self, dimension: int) -> None:
        """A cycle's coming or going makes what was learned of the dynamics obsolete."""
        channel = self.records[dimension]
        unfinished = min(int(channel["armed_after"] - channel["recent"]["count"]), self._warmup)
        regimes.forget(self.records, dimension, max(self.pause, unfinished))

    def check(self, ticks_seen: int) -> None:
        """Refuse loaded state that would lead a kernel astray."""
        least = SHORTEST_FIT if self.ranks else 1
        require(checks.are_possible(self.records, ticks_seen, least, self._warmup), "channels")

"""Turn raw values into scores whose distribution, while nothing changes, is the same for every stream."""

import numpy as np

from detectors.online.numerics import noise
from detectors.online.preprocess import plain
from detectors.online.preprocess.channel import FINE, PHASES, WINDOW, allocate
from detectors.online.preprocess.memory import COARSE
from detectors.online.preprocess.model import learn_from_alarm
from detectors.online.preprocess.ranks import rank_scores
from detectors.online.state import require

SCORE, LEVEL_TRUST, SPREAD_TRUST, JUMP = range(4)
SHORTEST_FIT = 8
LONGEST_PAUSE = 32  # After an alarm the dynamics are known, and only the new level and spread have to be learned.


class Preprocessor:
    """One channel for each dimension.

    `score` fills an array of shape (rows, dimensions, 4). Along its last axis: the score, NaN if the value is missing;
    how far evidence of a new level and of a new spread can be trusted, from 0 (not watched) to 1; and the size of a
    lasting jump, which alarms above 1.
    """

    def __init__(self, kind: str, dimensions: int, warmup: int, seed: int) -> None:
        self.ranks = kind == "auto"
        self.channels = allocate(dimensions)
        self.raw_state = self.channels.view(np.uint8)  # Copies far quicker than the records do.
        self._plain_kind = 0 if self.ranks else plain.KINDS.index(kind)
        self._warmup = max(warmup, SHORTEST_FIT) if self.ranks else warmup
        self.channels["seed"] = noise.seeds(seed, dimensions)
        self.channels["alone"] = dimensions == 1
        self.channels["coarse"] = COARSE
        self.channels["cycle_doubt"] = 1.0
        self.channels["previous_level"] = np.nan
        self.forget(self.channels)
        self._begin(self.channels, self._warmup)

    def score(self, values: np.ndarray, first_index: int, scored: np.ndarray) -> int:
        """Returns the number of rows done, negated if the last of them confirms a jump."""
        if self.ranks:
            return rank_scores(self.channels, values, first_index, scored)
        return plain.plain_scores(self.channels, values, first_index, scored, self._plain_kind)

    @property
    def warmup_remaining(self) -> int:
        if len(self.channels) == 1:
            channel = self.channels[0]
            return max(0, int(channel["warmup"]) - int(channel["age"]))
        return max(0, int((self.channels["warmup"] - self.channels["age"]).min()))

    def shorten_warmup(self, length: int) -> None:
        self._begin(self.channels, min(self._warmup, max(length, SHORTEST_FIT)))

    def restart(self, change_index: int, routine: bool) -> None:
        """Begin a new regime after an alarm. A routine one, which few hear of, must not hide a burst behind it."""
        for dimension, channel in enumerate(self.channels):
            pause = self._warmup
            if self.ranks and channel["age"] > channel["warmup"]:
                learn_from_alarm(self.channels, dimension, change_index)
            if self.ranks and channel["count"] >= channel["warmup"]:
                pause = min(pause, LONGEST_PAUSE)
            self._begin(self.channels[dimension : dimension + 1], pause)
        self.channels["alert"] = routine

    def forget(self, channels: np.ndarray) -> None:
        """Drop what `channels` (a view) learned of their dynamics, which a cycle's coming or going makes obsolete."""
        for name in (
            "moments",
            "rows",
            "windows",
            "trending",
            "largest_jumps",
            "watched",
            "block_sums",
            "block_variances",
        ):
            channels[name] = 0
        channels["block_squares"] = np.nan
        channels["moves"] = channels["move_mean"] = channels["move_spread"] = 0.0
        for name in ("doubt", "queued_doubt", "model_doubt"):
            channels[name] = 1.0
        channels["highest"] = channels["highest_pair"] = -np.inf
        channels["lowest"] = channels["lowest_pair"] = np.inf
        self._begin(channels, min(self._warmup, LONGEST_PAUSE))

    @staticmethod
    def _begin(channels: np.ndarray, warmup: int) -> None:
        channels["warmup"] = channels["next_fit"] = warmup
        channels["age"] = channels["still"] = channels["jump_age"] = channels["alert"] = 0
        channels["queued_moves"] = np.nan

    def check(self, next_index: int) -> None:
        """Refuse loaded state that would lead a kernel astray."""
        c = self.channels
        require((c["age"] >= 0) & (c["age"] <= c["count"]) & (c["count"] <= next_index), "counts")
        require((c["warmup"] >= 1) & (c["warmup"] <= self._warmup) & (c["next_fit"] >= c["warmup"]), "warm-up")
        require(not self.ranks or (c["warmup"] >= SHORTEST_FIT).all(), "warm-up")
        require((c["indices"] >= 0) & (c["indices"] <= next_index), "indices")
        require((c["coarse"] >= FINE) & (c["coarse"] <= 2**32), "block width")
        require((c["period"] >= 0) & (c["period"] <= 2**32) & (c["phases"] >= 0) & (c["phases"] <= PHASES), "cycle")
        require((c["period"] == 0) | (c["phases"] > 0), "cycle")
        require((c["filtered"] >= 0) & (c["watched"] >= 0) & (c["watched"] <= c["count"]), "counts")
        require(np.isfinite(c["values"]) & (c["rows"] >= 0)[:, None] & (c["rows"] <= 64 * WINDOW)[:, None], "values")

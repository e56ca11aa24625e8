"""Decide, at set indices, which cycle a stream has, and keep each dimension's profile of it current."""

import numpy as np

from detectors.online.cycles import periods, profiles
from detectors.online.preprocess import Preprocessor
from detectors.online.preprocess.channel import BLOCKS, FINE, TICKS
from detectors.online.preprocess.memory import COARSE, Past, recall, unordered_means
from detectors.online.state import require

NEVER = 2**62
FIRST_SEARCH = 64
LONGEST_WAIT = 65_536
LONG_ENOUGH_TO_WATCH = 100  # A state that lasts half of this gets its own alarm.
MOST_SEARCHED = 8  # Dimensions at one review; they take turns.


class Cycles:
    """Reviews fall on indices that depend on the data alone, so batch sizes do not matter."""

    def __init__(self, preprocessor: Preprocessor) -> None:
        self._preprocessor = preprocessor
        self._wanted: int | str | None = None
        self.period = 0
        self.next_review = NEVER
        self.troubled = False  # Whether an alarm came since the last review.

    def expect(self, wanted: int | str | None, preprocess: str, next_index: int) -> None:
        """Follow the `period` option. Only `preprocess: auto` looks for a cycle unasked."""
        if preprocess == "log_return" or (wanted == "auto" and preprocess != "auto"):
            wanted = None
        if wanted == self._wanted:
            return
        self._wanted = wanted
        self.next_review = NEVER if wanted is None else max(next_index, FIRST_SEARCH if wanted == "auto" else 0)
        if isinstance(wanted, int):
            self.period = wanted
            self._fit_memory_to(wanted)

    def note_alarm(self, next_index: int) -> None:
        """A cycle that sets in late shows itself by alarms, so they bring the next search forward."""
        if self._wanted == "auto":
            self.troubled = True
            self.next_review = min(self.next_review, next_index + 2 * TICKS)

    def resume(self, period: int, next_review: int, troubled: bool) -> None:
        require(type(period) is int and type(next_review) is int and 0 <= period <= 2**32, "cycle")
        self.period, self.next_review, self.troubled = period, next_review, bool(troubled)

    def _fit_memory_to(self, period: int) -> None:
        """Widen the coarse blocks until five cycles fit, which costs what they held."""
        channels = self._preprocessor.channels
        width = COARSE * -(-5 * period // (COARSE * BLOCKS))
        if width > channels["coarse"][0]:
            channels["coarse"] = width
            channels["blocks"][:, 1] = np.nan

    def review(self, next_index: int) -> bool:
        """Returns whether a cycle came or went, which begins a new regime."""
        wait = min(max(next_index // 5, 16), LONGEST_WAIT)
        if self._wanted == "auto":
            self.period = self._search(next_index)
        elif next_index < (first := max(2 * self.period, FIRST_SEARCH)):
            wait = first - next_index
        if self.period and next_index >= max(2 * self.period, FIRST_SEARCH):
            wait = min(wait, max(self.period, TICKS // 2))
        self.next_review, self.troubled = next_index + wait, False

        changed = False
        channels = self._preprocessor.channels
        for dimension, channel in enumerate(channels):
            had = int(channel["period"])
            past = self._past_with_cycle(channel, next_index)
            if past:
                profiles.learn(channel, past, self.period)
            elif had:
                channel["period"], channel["cycle_doubt"] = 0, 1.0
            if bool(had) != bool(past):
                self._preprocessor.forget(channels[dimension : dimension + 1])
                changed = True
        return changed

    def _past_with_cycle(self, channel: np.void, next_index: int) -> Past | None:
        """The memory to learn the profile from, if this dimension follows the cycle."""
        if not self.period or next_index < max(2 * self.period, FIRST_SEARCH):
            return None
        past = profiles.past_for(channel, self.period, next_index)
        if np.count_nonzero(~np.isnan(past.means)) * past.width < self.period:
            return None
        alone = len(self._preprocessor.channels) == 1
        if self._wanted != "auto" or alone or channel["period"]:
            return past
        return past if periods.strength(past, self.period) > periods.CONVINCING / 2 else None

    def _search(self, next_index: int) -> int:
        channels = self._preprocessor.channels
        first = (next_index % 1009) * MOST_SEARCHED if len(channels) > MOST_SEARCHED else 0
        best, best_channel, best_period = 0.0, channels[0], 0
        for offset in range(min(len(channels), MOST_SEARCHED)):
            channel = channels[(first + offset) % len(channels)]
            found = self._search_channel(channel, next_index)
            if found and found[0] > best:
                (best, best_period), best_channel = found, channel
        if not self.period or best_period == self.period:
            return best_period
        return self._better_of_old_and(best_period, best_channel, next_index)

    def _better_of_old_and(self, rival: int, channel: np.void, next_index: int) -> int:
        """A cycle in use outlasts a few odd days, and gives way only to one that is clearly better."""
        if rival:
            past = profiles.past_for(channel, max(rival, self.period), next_index)
            if abs(rival - self.period) < 0.1 * self.period and self.period not in periods.CALENDAR_PERIODS:
                return rival  # The same cycle, measured on more data.
            lead = 0.95 if rival < 1.1 * self.period else 0.6  # A multiple fits as well, and takes longer to learn.
            return rival if periods.misfit(past, rival) < lead * periods.misfit(past, self.period) else self.period
        following = (channel for channel in self._preprocessor.channels if channel["period"])
        holds = any(periods.strength(profiles.past_for(c, self.period, next_index), self.period) > 0 for c in following)
        return self.period if holds else 0

    def _search_channel(self, channel: np.void, next_index: int) -> tuple[float, int] | None:
        """The strongest cycle at any resolution. Each coarser one looks only for what the finer cannot hold."""
        best = None
        if channel["dither"] > 0.9 * channel["scale"] and not channel["period"]:
            return None  # A coarse sensor's staircase, less its trend, looks like a sawtooth.
        for resolution, shortest in enumerate((2, 64, 40)):
            # A memory that filled long ago has shown what it holds, unless there has been trouble since.
            settled = next_index > 2 * (TICKS, FINE * BLOCKS, COARSE * BLOCKS)[resolution] and not self.troubled
            if settled or not periods.is_smooth(unordered_means(channel, resolution, next_index)):
                continue
            found = periods.search(recall(channel, resolution, next_index), shortest)
            if found is None or (best and found[0] < best[0]):
                continue
            period = found[1]
            # A machine that switches between states at its own pace is changing, and its owner may want to see that.
            own_pace = period >= LONG_ENOUGH_TO_WATCH and period not in periods.DAYS_AND_WEEKS
            past = profiles.past_for(channel, period, next_index)
            if own_pace and profiles.is_switch(profiles.shape(past, period)[0]):
                return best
            best = found
        return best

"""One stream's way from values and times to alarms: type, detector, policy, sentence, incident."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from detectors.errors import InputError, StateError
from detectors.monitor import channels, telling
from detectors.monitor.clock import SECOND
from detectors.monitor.events import ALARMING, FACTS, MARK, note_alarms
from detectors.monitor.findings import Findings, Reading
from detectors.monitor.limits import nearness
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings
from detectors.monitor.snapshot import Snapshot
from detectors.monitor.tuning import Tuned
from detectors.monitor.types import Type
from detectors.monitor.watched import watched
from detectors.online import registry, state, stepping, upgrade, warming
from detectors.online.values import as_rows, require_positive

_SLICE_SECONDS = 0.1
# A rebuild reads as much of the past as it can in this time, but no less than a detector's own memory of it.
_REBUILD_SECONDS, _SHORTEST_REBUILD = 2.0, 2048


class Outdated(StateError):
    """A snapshot of an earlier revision. `Monitor.rebuilt` takes its place."""


class Monitor(Tuned):
    """Results depend on the settings, the values and the times alone, not on batches or snapshots in between.

    Its state has two parts. What it has learned is in `dump()`, and follows from the observations. What it has told
    people is in the `Ledger`, which the caller keeps. Times are Unix microseconds, or None for no clock.
    """

    @classmethod
    def create(
        cls,
        settings: MonitorSettings,
        dimensions: int,
        start: int = 0,
        guess_type: bool = False,
        first_guess: Type = "gauge",
    ) -> "Monitor":
        """`start` is the index of the first observation. With `guess_type`, the values decide if it is a counter."""
        snapshot = Snapshot.new(settings, start, guess_type, first_guess)
        return cls(settings, snapshot, cls.new_detector(settings, dimensions))

    @classmethod
    def load(cls, settings: MonitorSettings, dump: bytes) -> "Monitor":
        snapshot = Snapshot.decode(dump)
        if state.decode(snapshot.detector)[0]["revision"] < state.REVISION:
            raise Outdated
        return cls(settings, snapshot, registry.load(snapshot.detector))

    @classmethod
    def rebuilt(
        cls, settings: MonitorSettings, dimensions: int, old: Reading, seen: range, values: Any, times: Any
    ) -> "Monitor":
        """In place of one that saw the indices `seen`, from the last of those observations. The past raises nothing."""
        length = min(len(values), max(int(_REBUILD_SECONDS / old.tick_cost), _SHORTEST_REBUILD))
        monitor = cls.create(settings, dimensions, seen.stop - length, old.guesses, old.type)
        past = slice(len(values) - length, None)
        with upgrade.relearning(monitor.detector, length, len(seen) - length, old.threshold):
            monitor.recall(values[past], times[past])
        return monitor

    @property
    def reading(self) -> Reading:
        d, kept = self.detector, self._kept
        return Reading(
            d.statistic,
            d.threshold,
            d.warmup,
            d.warmup_remaining,
            d.period,
            d.pending_simulation,
            d.tick_cost,
            d.takes_labels,
            kept.pace.arl or self.settings.detector.get("arl"),
            kept.type,
            kept.guesses,
        )

    def check(self, values: Any) -> None:
        """Raise what `observe` would for these values, and change nothing."""
        self._checked(values)

    def observe(self, name: str, values: Any, times: Any, ledger: Ledger) -> Findings:
        """Take the next observations. `name` is what the sentences call the stream."""
        if times is None and self.settings.cooldown:
            raise InputError("A cooldown needs timestamps.", "cooldown")
        return self._take(name, self._checked(values), times, ledger)

    def observe_slowly(self, name: str, values: Any, times: Any, ledger: Ledger) -> Iterator[Findings]:
        """The same for a long series, a moment's work at a time."""
        self.check(values)
        length = max(int(_SLICE_SECONDS / self.detector.tick_cost), 1)
        for start in range(0, len(values), length):
            part = slice(start, start + length)
            yield self.observe(name, values[part], None if times is None else times[part], ledger)

    def recall(self, values: Any, times: Any) -> None:
        """Take observations whose alarms were dealt with before."""
        self._take("", as_rows(values, self.detector.dimensions) if self.takes_numbers else values, times, None)

    def _checked(self, values: Any) -> Any:
        if not self.takes_numbers:
            self.detector.check(values)
            return values
        rows = as_rows(values, self.detector.dimensions)
        if self.needs_positive:
            read = np.where(self.settings.missing(rows), np.nan, rows)
            self.detector.check(read)
            require_positive(read, "a price")
        return rows

    def _take(self, name: str, values: Any, times: Any, ledger: Ledger | None) -> Findings:
        if times is not None:
            times = channels.plain(times, np.int64)
            if len(times) != len(values):
                raise InputError(f"There are {len(values)} values and {len(times)} timestamps.", "timestamps")
        elif self.is_paced:
            raise InputError("A duration in the detector needs timestamps. Give arl and period in ticks.", "detector")
        parts, done = [], 0
        while done < len(values):
            part = slice(done, done + self._until_review(len(values) - done, None if times is None else times[done:]))
            parts.append(self._step(name, values[part], None if times is None else times[part], ledger))
            self.review()
            done = part.stop
        return Findings.joined(parts)

    def _step(self, name: str, values: Any, times: Any, ledger: Ledger | None) -> Findings:
        """Rows among which no review falls."""
        own, count = self.channels, len(values)
        clock = times if times is not None else (self.seen + np.arange(count)) * SECOND
        shape = (count, self.detector.dimensions)
        marks, facts = np.zeros(shape, MARK), np.empty((*shape, FACTS))
        watched, skips, bits, earlier = values, None, 0, self.recent_before()
        if self.takes_numbers:
            watched, skips = np.empty(shape), np.empty(count, np.int64)
            skipped = channels.prepare(own.address, own.price_address, values, clock, watched, skips, marks, facts)
            trace = stepping.follow(self.detector, watched, skips := skips if skipped else None)
            note_alarms(marks, trace.alarms)
            cycle = channels.plain(trace.cycle, np.float64)
            bits = channels.finish(own.address, values, clock, watched, cycle, marks, facts)
        else:
            channels.keep_time(own.address, clock)
            trace = stepping.follow(self.detector, values)
        if not (trace.alarms or bits & ALARMING or (ledger and ledger.incidents.current)):
            return Findings([], trace.statistics, trace.thresholds)
        return self.conclude(
            name, telling.Examined(values, times, watched, skips, marks, facts, earlier, trace), ledger
        )

    def recent_before(self) -> np.ndarray | None:
        return self.channels.records["recent"].copy() if self._kept.type in ("counter", "price") else None

    def conclude(self, name: str, batch: telling.Examined, ledger: Ledger | None) -> Findings:
        """Of the rows that were just applied. Without a ledger nothing is told."""
        kept, record, end, trace = self._kept, self.channels.records[0], self.next_index, batch.trace
        batch.first, batch.type, shift = end - len(batch.values), kept.type, end - self.detector.next_index
        if self.takes_numbers and kept.type != "price":
            batch.ticks = np.arange(batch.first, end) + record["clock"]["skipped"]
            batch.ticks += 0 if batch.skips is None else batch.skips.cumsum() - batch.skips.sum()
        trace.alarms = {
            row: replace(alarm, index=alarm.index + shift, change_index=alarm.change_index + shift)
            for row, alarm in trace.alarms.items()
        }
        batch.is_timed = batch.times is not None and not record["counter"]["untimed"]
        found = list(telling.candidates(batch, kept.last_found))
        kept.last_found = max([kept.last_found, *(each.alarm.index for each in found if each.source != "drift")])
        return (
            telling.tell(name, self.settings, batch, found, ledger)
            if ledger
            else Findings([], trace.statistics, trace.thresholds)
        )


def warm_up() -> None:
    """Compile the kernels that a default stream needs, or load them from disk, so that no observation waits."""
    warming.warm_up()
    values, times = np.ones(1), np.zeros(1, np.int64)
    monitor = Monitor.create(MonitorSettings(), 1)
    monitor.observe("", values, times, Ledger())
    stepping.catch_up(monitor.detector)
    _ = monitor.reading
    own = channels.Channels(1, priced=False)
    channels.keep_time(own.address, times)
    watched(MonitorSettings(), "counter", values, times)
    nearness(0.0, 1.0, 1)

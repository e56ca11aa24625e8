"""One stream's way from values and times to alarms: detector, policy, sentence."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from detectors.errors import InputError, StateError
from detectors.monitor import pace
from detectors.monitor.findings import Findings, Notice, Reading
from detectors.monitor.policy import Ledger
from detectors.monitor.sentences import summarize
from detectors.monitor.settings import MonitorSettings
from detectors.monitor.snapshot import Snapshot
from detectors.online import registry, state, upgrade
from detectors.online.alarm import Alarm
from detectors.online.detector import Detector

_SLICE_SECONDS = 0.1
# A rebuild reads as much of the past as it can in this time, but no less than a detector's own memory of it.
_REBUILD_SECONDS, _SHORTEST_REBUILD = 2.0, 2048


class Outdated(StateError):
    """A snapshot of an earlier revision. `Monitor.rebuilt` takes its place."""


class Monitor:
    """Results depend on the settings, the values and the times alone, not on batches or snapshots in between.

    Its state has two parts. What it has learned is in `dump()`, and follows from the observations. What it has told
    people is in the `Ledger`, which the caller keeps. Times are Unix microseconds, in order, or None for no clock.
    """

    def __init__(self, settings: MonitorSettings, snapshot: Snapshot, detector: Detector) -> None:
        self.settings = settings  # May be replaced by settings with the same detector.
        self.detector = detector
        self._start, self._pace = snapshot.start, snapshot.pace

    @classmethod
    def create(cls, settings: MonitorSettings, dimensions: int, start: int = 0) -> "Monitor":
        """`start` is the index of the first observation."""
        detector = registry.create(pace.options_at(settings.detector), dimensions)
        return cls(
            settings, Snapshot(start, pace.Pace() if pace.has_durations(settings.detector) else None, b""), detector
        )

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
        monitor, past = cls.create(settings, dimensions, seen.stop - length), slice(len(values) - length, None)
        with upgrade.relearning(monitor.detector, length, len(seen) - length, old.threshold):
            monitor.recall(values[past], times[past])
        return monitor

    def dump(self) -> bytes:
        return Snapshot(self._start, self._pace, self.detector.dump()).encode()

    @property
    def next_index(self) -> int:
        return self._start + self.detector.next_index

    @property
    def reading(self) -> Reading:
        d = self.detector
        arl = self._pace.arl if self._pace and self._pace.arl else self.settings.detector.get("arl")
        return Reading(
            d.statistic,
            d.threshold,
            d.warmup,
            d.warmup_remaining,
            d.period,
            d.pending_simulation,
            d.tick_cost,
            d.takes_labels,
            arl,
        )

    def check(self, values: Any) -> None:
        """Raise what `observe` would for these values, and change nothing."""
        self.detector.check(values)

    def observe(self, name: str, values: Any, times: Any, ledger: Ledger) -> Findings:
        """Take the next observations. `name` is what the sentences call the stream."""
        if times is None and self.settings.cooldown:
            raise InputError("A cooldown needs timestamps.", "cooldown")
        first = self.next_index
        alarms, findings = self._detect(values, times)
        for found in alarms:
            alarm = replace(found, index=self._start + found.index, change_index=self._start + found.change_index)
            findings.last_restart = alarm.index
            time = None if times is None else int(times[alarm.index - first])
            if self.settings.lets_through(alarm, time, ledger):
                findings.notices.append(Notice(alarm, time, summarize(name, alarm, self.settings.dimension_names)))
        return findings

    def observe_slowly(self, name: str, values: Any, times: Any, ledger: Ledger) -> Iterator[Findings]:
        """The same for a long series, a moment's work at a time."""
        self.check(values)
        length = max(int(_SLICE_SECONDS / self.detector.tick_cost), 1)
        for start in range(0, len(values), length):
            part = slice(start, start + length)
            yield self.observe(name, values[part], None if times is None else times[part], ledger)

    def recall(self, values: Any, times: Any) -> None:
        """Take observations whose alarms were dealt with before."""
        self._detect(values, times)

    def _detect(self, values: Any, times: Any) -> tuple[list[Alarm], Findings]:
        detector, thresholds = self.detector, np.empty(len(values))
        if self._pace is None:
            alarms, statistics = detector.trace(values)
            thresholds.fill(detector.threshold)
            return alarms, Findings([], statistics, thresholds)
        if times is None:
            raise InputError("A duration in the detector needs timestamps. Give arl and period in ticks.", "detector")
        # Stop wherever the pace is measured, and retune the detector to it.
        alarms, statistics, done = [], np.empty(len(values)), 0
        while done < len(values):
            position = detector.next_index
            part = slice(done, done + pace.until_measure(position))
            found, statistics[part] = detector.trace(values[part])
            alarms += found
            thresholds[part] = detector.threshold
            if changes := pace.observe(self._pace, self.settings.detector, position, times[part]):
                detector.retune(**changes)
            done = part.stop
        return alarms, Findings([], statistics, thresholds)

"""The way of a number through a detector: preprocess, statistic, threshold, alarm, restart."""

import abc
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from detectors.online.alarm import Alarm
from detectors.online.cycles import Cycles
from detectors.online.detector import Detector
from detectors.online.explain.describe import Suspect, describe
from detectors.online.explain.routine import Routine
from detectors.online.options import DEFAULT_ARL
from detectors.online.preprocess import JUMP, Preprocessor, bursts
from detectors.online.values import as_rows, require_positive

CHUNK = 1024


class NumericDetector(Detector):
    """A method supplies the statistic on scores: `_scan`, `_suspect`, `_restart` and its part of `_arrays`."""

    def __init__(self, dimensions: int, options: Mapping[str, Any]) -> None:
        super().__init__(dimensions, options)
        self._preprocessor = Preprocessor(
            self.options["preprocess"], self.dimensions, self.warmup, self.options["seed"]
        )
        self._cycles = Cycles(self._preprocessor)
        self._routine = Routine()
        self._follow_options()
        self._takes_any_number = self.dimensions == 1 and self.options["preprocess"] != "log_return"
        self._one_value, self._one_scored = np.empty((1, 1)), np.empty((1, 1, 4))
        self._one_statistic = np.empty(1)

    @abc.abstractmethod
    def _scan(self, scored: np.ndarray, threshold: float, statistics: np.ndarray) -> int:
        """Write the statistic after each row. Stop at the first above `threshold`: return its row, or -1."""

    @abc.abstractmethod
    def _suspect(self) -> Suspect:
        """Where the statistic that just crossed the threshold points."""

    @abc.abstractmethod
    def _restart(self) -> None:
        """Forget the regime that an alarm ended."""

    def update(self, values: Any) -> list[Alarm]:
        # One number at a time is common enough to be spared the checks and buffers of a batch.
        plain_number = isinstance(values, float) and self._takes_any_number and not math.isinf(values)
        if not plain_number or self.threshold is None or self._ticks >= self._cycles.next_review:
            return self.trace(values)[0]
        self._one_value[0, 0] = values
        jumped = self._preprocessor.score(self._one_value, self._ticks, self._one_scored) < 0
        crossed = self._scan(self._one_scored, self.threshold, self._one_statistic) >= 0
        self._ticks += 1
        self.statistic = self._one_statistic.item()
        return [self._alarm(self._one_scored[0], self.threshold)] if crossed or jumped else []

    def check(self, values: Any) -> None:
        self._rows(values)

    def _rows(self, values: Any) -> np.ndarray:
        rows = as_rows(values, self.dimensions)
        if self.options["preprocess"] == "log_return":
            require_positive(rows, "preprocess log_return")
        return rows

    def trace(self, values: Any) -> tuple[list[Alarm], np.ndarray]:
        rows = self._rows(values)
        threshold = self._ready_threshold()
        alarms: list[Alarm] = []
        statistics = np.empty(len(rows))
        done = 0
        while done < len(rows):
            if self._ticks >= self._cycles.next_review and self._cycles.review(self._ticks):
                self._restart()
            end = done + min(CHUNK, self._cycles.next_review - self._ticks)
            count, alarm = self._advance(rows[done:end], threshold, statistics[done:end])
            done += count
            if alarm:
                alarms.append(alarm)
                statistics[done - 1] = alarm.statistic
        return alarms, statistics

    def _advance(self, rows: np.ndarray, threshold: float, statistics: np.ndarray) -> tuple[int, Alarm | None]:
        """Apply `rows` up to the first alarm, and say how many that were."""
        raw_state = self._preprocessor.raw_state
        saved = raw_state.copy() if len(rows) > 1 else raw_state
        scored = np.empty((len(rows), self.dimensions, 4))
        outcome = self._preprocessor.score(rows, self._ticks, scored)
        count = abs(outcome)
        crossing = self._scan(scored[:count], threshold, statistics)
        if 0 <= crossing < count - 1:
            # The preprocessor ran ahead, past the alarm.
            count = crossing + 1
            raw_state[:] = saved
            self._preprocessor.score(rows[:count], self._ticks, scored)
        self._ticks += count
        self.statistic = float(statistics[count - 1])
        return count, self._alarm(scored[count - 1], threshold) if crossing >= 0 or outcome < 0 else None

    def _alarm(self, last_scored: np.ndarray, threshold: float) -> Alarm:
        jump = float(last_scored[:, JUMP].max())
        if jump > 1.0:
            dimension = int(last_scored[:, JUMP].argmax())
            suspect = Suspect(int(self._preprocessor.channels["jump_lag"][dimension]), dimension, is_jump=True)
            statistic = max(self.statistic, min(jump, 2.0) * threshold)
        else:
            suspect, statistic = self._suspect(), self.statistic
        alarm = describe(self._preprocessor.channels, suspect, self._ticks - 1, statistic, threshold)
        alarm = replace(
            alarm,
            routine=self._routine.judge(
                self._preprocessor.channels, alarm, suspect.is_jump and suspect.lag == bursts.LAG
            ),
        )
        alarm = replace(alarm, severity="info" if alarm.routine else "critical" if suspect.is_jump else "warning")
        self._preprocessor.restart(alarm.change_index, alarm.routine)
        self._cycles.note_alarm(self._ticks)
        self._restart()
        self.statistic = 0.0
        return self._from_origin(alarm)

    def retune(self, arl: float | None = None, period: int | None = None) -> None:
        super().retune(arl, period)
        self._follow_options()

    def _shorten_warmup(self, length: int) -> None:
        self._preprocessor.shorten_warmup(length)

    def _follow_options(self) -> None:
        self._preprocessor.channels["jump_memory"] = self.options["arl"] or DEFAULT_ARL
        self._cycles.expect(self.options["period"], self.options["preprocess"], self._ticks)

    @property
    def warmup_remaining(self) -> int:
        return self._preprocessor.warmup_remaining

    @property
    def period(self) -> int | None:
        return self._cycles.period or None

    def _null_values(self, generator: np.random.Generator, count: int) -> np.ndarray:
        noise = generator.standard_normal((count, self.dimensions))
        if self.options["preprocess"] == "difference":
            return noise.cumsum(axis=0)
        return np.exp(0.001 * noise.cumsum(axis=0)) if self.options["preprocess"] == "log_return" else noise

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"channels": self._preprocessor.channels, "alarms": self._routine.earlier}

    def _notes(self) -> dict[str, Any]:
        return {
            "period": self._cycles.period,
            "next_review": self._cycles.next_review,
            "troubled": self._cycles.troubled,
        }

    def _resume(self, notes: dict[str, Any]) -> None:
        self._preprocessor.check(self._ticks)
        self._cycles.resume(notes["period"], notes["next_review"], notes["troubled"])

"""Puts off making a stream's monitor until its second value.

A first value shows nothing that another first value would not, so what comes of it is worked out once for all streams
with the same settings. That spreads the cost of a new fleet over two scrapes, and a name that comes once costs little.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from detectors.monitor.findings import Findings, Reading
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings
from detectors.monitor.types import Type

_OF_THE_MONITOR = set(MonitorSettings.model_fields)


class _FirstStep(NamedTuple):
    before: Reading
    after: Reading
    findings: Findings
    size: int


class Newborn:
    """Stands in for a monitor of one dimension."""

    def __init__(self, make: Callable[[], Monitor], step: _FirstStep) -> None:
        self._make, self._step, self.size = make, step, step.size
        self._row: tuple[Any, Any] | None = None

    @classmethod
    def of(cls, settings: MonitorSettings, start: int, guesses: bool, first_guess: Type) -> "Newborn | None":
        """None if the first value does matter."""
        if settings.limits or settings.missing_values or not settings.takes_numbers:
            return None
        step = _first_step(settings.model_dump_json(include=_OF_THE_MONITOR, exclude_none=True), guesses, first_guess)
        return step and cls(partial(Monitor.create, settings, 1, start, guesses, first_guess), step)

    @property
    def reading(self) -> Reading:
        return copy(self._step.after if self._row else self._step.before)

    def take(self, values: Any, times: Any) -> Findings | None:
        """None if these need the monitor."""
        if self._row or len(values) != 1 or not math.isfinite(values.item()):
            return None
        self._row = values, times
        return self._step.findings

    def grown(self) -> Monitor:
        monitor = self._make()
        if self._row:
            monitor.recall(*self._row)
        return monitor


@lru_cache(maxsize=256)
def _first_step(settings: str, guesses: bool, first_guess: Type) -> _FirstStep | None:
    monitor = Monitor.create(
        MonitorSettings.model_validate_json(settings, context="stored"), 1, 0, guesses, first_guess
    )
    before = monitor.reading
    if monitor.needs_positive or before.pending or before.warmup_remaining < 2:
        return None
    findings = monitor.observe("", np.ones((1, 1)), np.zeros(1, np.int64), Ledger())
    return _FirstStep(before, monitor.reading, findings, monitor.nbytes)

"""How a monitor drives detectors: with a clock, many at once, and with a change of sensitivity on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.online.alarm import Alarm
from detectors.online.detector import Detector
from detectors.online.registry import check_options

_SENSITIVITY = ("arl", "threshold", "period")


@dataclass(slots=True)
class Trace:
    """An entry for each observation. `alarms` is by position."""

    alarms: dict[int, Alarm]
    statistics: np.ndarray
    thresholds: np.ndarray
    cycle: np.ndarray
    """What the cycle added to each value, of shape (n, dimensions); zeros without one."""


def follow(detector: Detector, values: Any, skips: np.ndarray | None = None) -> Trace:
    """`skips[i]` ticks of the cycle's clock passed unobserved before value i. They are negative if it was put back."""
    first = detector.next_index
    alarms, statistics = detector.trace(values)
    thresholds, cycle = np.full(len(statistics), detector.threshold), np.zeros((len(statistics), detector.dimensions))
    return Trace({alarm.index - first: alarm for alarm in alarms}, statistics, thresholds, cycle)


def step_together(detectors: Sequence[Detector], values: np.ndarray, skips: np.ndarray | None = None) -> Trace:
    """Give each of these one-dimensional detectors its own next value, which is finite or NaN and one that it takes."""
    whole = Trace({}, np.empty(len(values)), np.empty(len(values)), np.empty((len(values), 1)))
    for i, detector in enumerate(detectors):
        own = follow(detector, values[i : i + 1], None if skips is None else skips[i : i + 1])
        whole.statistics[i], whole.thresholds[i], whole.cycle[i] = own.statistics[0], own.thresholds[0], own.cycle[0]
        whole.alarms.update((i, alarm) for alarm in own.alarms.values())
    return whole


def adopt(detector: Detector, options: Mapping[str, Any]) -> bool:
    """Take these options and keep what was learned, if they differ in `arl`, `threshold` or `period` alone.

    Going from a fixed threshold to an `arl` may leave the detector waiting for a simulation.
    """
    new = check_options(options)
    if any(new.get(name) != value for name, value in detector.options.items() if name not in _SENSITIVITY):
        return False
    detector.options, detector.threshold = new, new["threshold"]
    detector.retune()
    return True

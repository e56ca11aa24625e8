"""How a monitor drives detectors: with a clock, many at once, and with a change of sensitivity on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from detectors.jit import kernel
from detectors.online.detector import Detector, Trace
from detectors.online.methods.auto import step_lane
from detectors.online.registry import check_options

_SENSITIVITY = ("arl", "threshold", "period")
_NO_LANE = np.zeros(3, np.int64)


@dataclass(slots=True)
class Round(Trace):
    """An entry for each detector."""

    warmup_remaining: np.ndarray = field(kw_only=True)
    reviewed: list[int] = field(default_factory=list)
    """The positions whose `period` may have changed."""


def follow(detector: Detector, values: Any, skips: np.ndarray | None = None) -> Trace:
    """`skips[i]` ticks of the cycle's clock passed unobserved before value i. They are negative if it was put back."""
    return detector._follow(values, None if skips is None else np.ascontiguousarray(skips, np.int64), True)


@kernel
def _step_lanes(
    lanes: np.ndarray, values: np.ndarray, skips: np.ndarray, found: tuple[np.ndarray, ...], waits: np.ndarray
) -> np.ndarray:
    statistics, thresholds, cycle = found
    alarmed = np.zeros(len(values), np.bool_)
    for i in range(len(values)):
        if lanes[i, 0]:
            statistics[i], cycle[i], waits[i], alarmed[i] = step_lane(lanes[i], values[i], skips[i], thresholds[i])
    return alarmed


def step_together(detectors: Sequence[Any], values: np.ndarray, skips: np.ndarray | None = None) -> Round:
    """Give each of these one-dimensional detectors its own next value, which is finite or NaN and one that it takes.

    Those of the default kind are stepped in one kernel call.
    """
    count, values = len(values), np.ascontiguousarray(values, float)
    skips = np.zeros(count, np.int64) if skips is None else np.ascontiguousarray(skips, np.int64)
    lanes: list[Any] = []
    slow, reviewed = [], []
    for i, detector in enumerate(detectors):
        if (lane := getattr(detector, "_lane", None)) is None or detector.threshold is None:
            lane = _NO_LANE
            slow.append(i)
        elif detector._ticks >= detector._next_stop:
            detector._stop()
            reviewed.append(i)
        lanes.append(lane)
    thresholds = np.array([detector.threshold for detector in detectors], float)
    whole = Round(np.zeros(count), thresholds, np.zeros((count, 1)), True, warmup_remaining=np.zeros(count, np.int64))
    table = np.frombuffer(bytearray().join(lanes), np.int64).reshape(count, len(_NO_LANE))
    found = whole.statistics, thresholds, whole.cycle.reshape(-1)
    alarmed = _step_lanes(table, values, skips, found, whole.warmup_remaining)
    for detector, lane, statistic in zip(detectors, lanes, whole.statistics.tolist(), strict=True):
        if lane is not _NO_LANE:
            detector.statistic = statistic
            detector._ticks += 1
    for i in np.flatnonzero(alarmed).tolist():
        detectors[i]._alarm(whole, i)
    for i in slow:
        own = follow(detectors[i], values[i : i + 1], skips[i : i + 1])
        whole.statistics[i], thresholds[i], whole.cycle[i] = own.statistics[0], own.thresholds[0], own.cycle[0]
        whole.alarms.update((i, alarm) for alarm in own.alarms.values())
        whole.pasts.update((i, past) for past in own.pasts.values())
    for i in (*slow, *whole.alarms):
        whole.warmup_remaining[i] = detectors[i].warmup_remaining
    whole.reviewed = reviewed + slow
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

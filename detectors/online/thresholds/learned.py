"""The threshold of a method's own statistic: the simulated one, raised as far as the stream's own tail requires."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel
from detectors.online.state import require
from detectors.online.thresholds import MARGIN, tail

PATIENCE = 12.0  # See tail.py.
CONVINCING = 2.5  # The log-likelihood ratio at which the peaks are too many, or too high, for independent scores.
# An alarm cuts a peak short. It would have risen about this much further, on independent scores and on others.
OVERSHOOT, LONG_OVERSHOOT = 1.1, 2.0
SOONEST, LATEST = 128, 2048  # Ticks between revisions, which come more often while the stream is young.

LEARNED = np.dtype([("tail", tail.TAIL), ("threshold", "<f8"), ("simulated", "<f8"), ("due", "<i8")], align=True)


@inline
def note(learned: Any, statistic: float, count: int) -> None:
    if statistic > tail.BASE * learned.simulated:
        overshoot = LONG_OVERSHOOT if learned.threshold > learned.simulated else OVERSHOOT
        if statistic > learned.threshold:
            statistic = max(statistic, overshoot * learned.threshold)
        tail.note(learned.tail, statistic, max(overshoot / tail.CUT, 1.0) * learned.threshold, count)


@kernel
def _note_all(records: np.ndarray, statistics: np.ndarray, first: int) -> None:
    for i in range(len(statistics)):
        note(records[0], statistics[i], first + i)


@kernel
def _along(xs: np.ndarray, ys: np.ndarray, x: float) -> float:
    """Linear interpolation, constant beyond the ends."""
    for i in range(1, len(xs)):
        if x < xs[i]:
            return float(ys[i - 1] + max(x - xs[i - 1], 0.0) / (xs[i] - xs[i - 1]) * (ys[i] - ys[i - 1]))
    return float(ys[-1])


@kernel
def _surprise(peaks: Any, curve: np.ndarray, count: int) -> float:
    """Berk and Jones's statistic: how unlikely it is that so many peaks pass each level. One alone proves nothing."""
    most, newer, older = 0.0, 0, 0
    for rank in range(1, tail.KEPT + 1):
        root, newer, older = tail.next_root(peaks, newer, older)
        expected = tail.span(peaks, count) * math.exp(-_along(curve[1], curve[0], root * root))
        if root > 0.0 and rank > max(expected, 1.0):
            most = max(most, rank * math.log(rank / expected) - rank + expected)
    return most


@kernel
def _revise(records: np.ndarray, curve: np.ndarray, count: int, doubted: bool) -> tuple[float, int]:
    learned = records[0]
    level = tail.quantile(learned.tail, learned.simulated, count, False)
    learned.threshold = learned.simulated
    if level > 0.0 and (doubted or _surprise(learned.tail, curve, count) > CONVINCING):
        usual = _along(curve[0], curve[1], math.log(tail.horizon(learned.tail, count)))
        learned.threshold *= max(level / usual, 1.0)
    learned.due = count + min(max(count // 4, SOONEST), LATEST)
    return learned.threshold, learned.due


@kernel
def _hold(records: np.ndarray, count: int) -> None:
    tail.settle(records[0].tail, True)
    tail.hold(records[0].tail, count)


@kernel
def _settle(records: np.ndarray, is_nature: bool) -> None:
    tail.settle(records[0].tail, is_nature)


@kernel
def _is_possible(records: np.ndarray) -> bool:
    return bool(tail.is_possible(records[0].tail) and 0.0 < records[0].threshold < math.inf)


class LearnedThreshold:
    """It changes only at indices that follow from the data, so batch sizes do not matter. Counts are ticks."""

    def __init__(self) -> None:
        self.records = np.zeros(1, LEARNED)
        self._curve: np.ndarray | None = None
        self.due = SOONEST
        self.records["due"], self.records["simulated"] = SOONEST, math.inf

    def aim(self, curve: np.ndarray, arl: float, count: int) -> float:
        """Follow this run length from now on, and return the threshold. The same again changes nothing.

        `curve` has the log run lengths in one row, and the thresholds in the other.
        """
        record, simulated = self.records[0], _along(curve[0], curve[1], math.log(MARGIN * arl))
        self._curve = curve
        if record["simulated"] != simulated:
            record["simulated"], peaks = simulated, record["tail"]
            peaks["arl"], peaks["share"], peaks["patience"] = arl, 1.0 / MARGIN, PATIENCE
            self.revise(count)
        return float(record["threshold"])

    def rest(self) -> None:
        """While the threshold is a given one, nothing is learned."""
        self._curve, self.records["simulated"] = None, math.inf

    def note(self, statistics: np.ndarray, first: int) -> None:
        _note_all(self.records, statistics, first)

    def revise(self, count: int, doubted: bool = False) -> float | None:
        if self._curve is None:
            self.records["due"] = self.due = count + LATEST
            return None
        threshold, self.due = _revise(self.records, self._curve, count, doubted)
        return threshold

    def hold(self, count: int) -> None:
        if self._curve is not None:
            _hold(self.records, count)

    def settle(self, is_nature: bool) -> None:
        _settle(self.records, is_nature)

    def forget(self, count: int) -> None:
        peaks = self.records["tail"]
        peaks["roots"] = peaks["open"] = peaks["held"] = peaks["far_sizes"] = 0.0
        peaks["born"] = peaks["began"] = count

    def resume(self) -> float | None:
        """After loading. Returns the threshold, unless it is a given one or waits for a simulation."""
        record = self.records[0]
        self.due = int(record["due"])
        if record["simulated"] == math.inf:
            return None
        require(_is_possible(self.records), "threshold")
        return float(record["threshold"])

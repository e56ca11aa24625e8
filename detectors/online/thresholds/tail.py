"""How every test learns its threshold from the stream's own past.

A test has a floor: its threshold for independent Gaussian values. The peaks of its statistic above half the floor are
kept, and the largest of them give a predictive quantile, as for an exponential tail of their square roots. A stream
can vouch only for run lengths not far beyond its own age, so the quantile is taken there, and the floor's own growth
carries it on to the run length that was asked for.
"""

import math
from typing import Any

import numpy as np

from detectors.jit import inline, kernel

KEPT = 16  # Peaks in an estimate. More would reach down into the body of the distribution.
BASE = 0.5  # The share of the floor from which a value is part of a peak.
GAP, LONGEST_PEAK = 32, 4096  # A peak ends after this many ticks below the base, or after this many in all.
YOUNGEST = 128  # The least age that a stream is taken to have.
# As if this many peaks had shown a light tail: it keeps the first few real ones from being extrapolated wildly.
PRIOR_PEAKS, PRIOR_EXCESS = 6.0, 0.12
CUT = 1.5  # A peak counts as at most this many thresholds, so that a true fault moves the threshold little.
FAR = 3.0  # One of this many thresholds is a fault, and not the stream's nature, unless it comes often.
OFTEN = 4096  # Ticks within which a third occurrence makes something usual for a stream.
REMEMBERED_RUNS = 2.0  # A generation of peaks lasts this many run lengths, and two generations are kept.

TAIL = np.dtype(
    [
        ("arl", "<f8"),
        ("share", "<f8"),  # Of the false alarms that the stream may raise.
        # The test may raise one more false alarm each time that the stream's age grows e^patience-fold.
        ("patience", "<f8"),
        ("born", "<i8"),
        ("began", "<i8", 2),  # Each generation, the newer first.
        ("roots", "<f8", (2, KEPT + 1)),  # Of each generation's largest peaks, in falling order.
        ("open", "<f8"),
        ("opened", "<i8"),
        ("touched", "<i8"),
        ("held", "<f8"),  # The peak that an alarm ended, until it is known what kind of change that was.
        ("far_sizes", "<f8", 2),
        ("far_counts", "<i8", 2),
    ],
    align=True,
)


@kernel
def clear(tail: Any, count: int) -> None:
    tail.born = tail.began[0] = tail.began[1] = count
    tail.open = tail.held = tail.far_sizes[0] = tail.far_sizes[1] = 0.0
    for i in range(KEPT + 1):
        tail.roots[0, i] = tail.roots[1, i] = 0.0


@kernel
def _keep(tail: Any, size: float) -> None:
    root = math.sqrt(size)
    for i in range(KEPT + 1):
        tail.roots[0, i], root = max(tail.roots[0, i], root), min(tail.roots[0, i], root)


@kernel
def _catch_up(tail: Any, count: int) -> None:
    """Nothing is done between peaks, so this does all that fell due since the last."""
    if tail.open > 0.0 and (count - tail.touched > GAP or count - tail.opened > LONGEST_PEAK):
        _keep(tail, tail.open)
        tail.open = 0.0
    length = int(max(REMEMBERED_RUNS * tail.arl, OFTEN))
    passed = (count - tail.began[0]) // length
    if passed > 0:
        for i in range(KEPT + 1):
            tail.roots[0, i], tail.roots[1, i] = 0.0, tail.roots[0, i] if passed == 1 else 0.0
        tail.began[0] += passed * length
        tail.began[1] = tail.began[0] - length


@kernel
def note(tail: Any, size: float, threshold: float, count: int) -> None:
    """Take a value of the statistic that lies above the base, beside the threshold that it met."""
    _catch_up(tail, count)
    if size > FAR * threshold:
        earlier = min(tail.far_sizes[0], tail.far_sizes[1]) if count - tail.far_counts[1] < OFTEN else 0.0
        if count - tail.far_counts[0] > GAP or tail.far_sizes[0] == 0.0:
            tail.far_sizes[1], tail.far_counts[1] = tail.far_sizes[0], tail.far_counts[0]
            tail.far_sizes[0], size = size, min(size, earlier)
        else:
            size = 0.0
        tail.far_counts[0] = count
    else:
        size = min(size, CUT * threshold)
    if tail.open == 0.0:
        tail.opened = count
    tail.open, tail.touched = max(tail.open, size), count


@kernel
def hold(tail: Any, count: int) -> None:
    """At an alarm: set the open peak aside for `settle`."""
    _catch_up(tail, count)
    tail.open, tail.held = 0.0, tail.open


@kernel
def settle(tail: Any, is_nature: bool) -> None:
    if is_nature and tail.held > 0.0:
        _keep(tail, tail.held)
    tail.held = 0.0


@inline
def run_length(tail: Any) -> float:
    return float(tail.arl / tail.share)


@kernel
def horizon(tail: Any, count: int) -> float:
    """The run length that the stream is old enough to vouch for."""
    return 1.0 / (1.0 / run_length(tail) + 1.0 / (tail.patience * max(count - tail.born, YOUNGEST)))


@inline
def next_root(tail: Any, newer: int, older: int) -> tuple[float, int, int]:
    """Walks down both generations at once, from (0, 0), for at most KEPT + 1 steps."""
    if tail.roots[0, newer] >= tail.roots[1, older]:
        return tail.roots[0, newer], newer + 1, older
    return tail.roots[1, older], newer, older + 1


@inline
def span(tail: Any, count: int) -> int:
    """The ticks from which the kept peaks come."""
    return int(max(count - tail.began[1], GAP))


@kernel
def quantile(tail: Any, floor: float, count: int, forgiving: bool) -> float:
    """The level that the statistic will pass once in `horizon` ticks, or 0 if it has had no peaks.

    If `forgiving`, the largest peak counts as the next does: one fault alone proves nothing.
    """
    _catch_up(tail, count)
    lowest, total = math.sqrt(BASE * floor), 0.0
    peaks = newer = older = 0
    top = second = lowest
    while True:
        root, newer, older = next_root(tail, newer, older)
        if root <= lowest or peaks == KEPT:
            break
        peaks, total = peaks + 1, total + root
        top, second = root if peaks == 1 else top, root if peaks == 2 else second
    if peaks == 0:
        return 0.0
    total -= (top - second) * forgiving
    lowest = max(lowest, root)
    excess = total - peaks * lowest + PRIOR_PEAKS * PRIOR_EXCESS * lowest
    chances = max((peaks + 1.0) * horizon(tail, count) / span(tail, count), 1.0)
    return float((lowest + excess * (chances ** (1.0 / (peaks + PRIOR_PEAKS)) - 1.0)) ** 2)


@kernel
def gaussian_level(tail: Any) -> float:
    """About how many standard deviations an independent Gaussian value passes once in the test's run length."""
    return math.sqrt(2.0 * math.log(run_length(tail)))


@kernel
def size_threshold(tail: Any, floor: float, count: int) -> float:
    """For a statistic that is the size of a move, whose floor grows as `gaussian_level` does."""
    learned = quantile(tail, floor, count, True)
    if learned == 0.0:
        return floor
    return max(floor, learned * math.sqrt(math.log(run_length(tail)) / math.log(horizon(tail, count))))


@kernel
def is_possible(tail: Any) -> bool:
    """For loaded state."""
    least = min(tail.open, tail.held, tail.far_sizes[0], tail.far_sizes[1])
    for i in range(KEPT + 1):
        least = min(least, tail.roots[0, i], tail.roots[1, i])
    return bool(1.0 <= tail.arl <= 1e15 and tail.share > 0.0 and tail.patience > 0.0 and least >= 0.0)

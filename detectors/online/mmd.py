"""`mmd`: the M-statistic of Li, Xie, Dai and Song, "M-Statistic for Kernel Change-Point Detection".

The unbiased squared maximum mean discrepancy between a test window and the reference before it, over its standard
deviation under no change, at the window length where that is largest. The reference enters with all of its pairs,
where the paper takes those within blocks.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple, Unpack

import numpy as np
from pydantic import Field

from detectors.jit import kernel
from detectors.online.similarity import SimilarityDetector, SimilarityOptions, similarities
from detectors.online.state import require
from detectors.online.windows import BEST_LAG, SEEN

LEAST_VARIANCE = 1e-6
VARIANCE, POINTS_KNOWN = range(2)


class MmdOptions(SimilarityOptions, total=False):
    method: Annotated[Literal["mmd"], Field(default="mmd")]
    window: Annotated[int, Field(default=128, ge=4, le=256, description="The longest of the test windows.")]


class _Sums(NamedTuple):
    """Sums of the kernel over pairs of points. None is found by subtraction, so rounding errors do not pile up."""

    latest: np.ndarray  # [n]: among the last n + 1 points.
    references: np.ndarray  # A ring by time: among the `reference` points that ended then.
    summed: np.ndarray


@kernel
def _kernel_variance(series: np.ndarray, end: int, count: int) -> float:
    """The unbiased variance of the doubly centred kernel, on the `count` points before column `end`."""
    row, margins = np.empty(count), np.zeros(count)
    total = squares = margin_squares = 0.0
    for i in range(1, count):
        similarities(series, end - count + i, row[:i])
        margin = 0.0
        for j in range(i):
            margins[j] += row[j]
            margin += row[j]
            squares += 2.0 * row[j] ** 2
        margins[i] += margin
    for i in range(count):
        total += margins[i]
        margin_squares += margins[i] ** 2
    centred = squares - 2.0 * margin_squares / (count - 2) + total**2 / ((count - 1) * (count - 2))
    return max(centred / (count * (count - 3)), LEAST_VARIANCE)


@kernel
def _follow(
    sums: _Sums,
    spread: np.ndarray,
    windows: np.ndarray,
    reference: int,
    progress: np.ndarray,
    series: np.ndarray,
    trusts: np.ndarray,
    threshold: float,
    statistics: np.ndarray,
) -> int:
    latest, references, summed = sums
    capacity = len(latest)
    kernels = np.empty(capacity)
    for row in range(len(trusts)):
        statistics[row] = 0.0
        if trusts[row] == 0.0:
            continue
        seen, end = progress[SEEN] + row + 1, capacity + row + 1
        oldest = max(seen - capacity, 0)
        for time in range(max(summed[0], oldest), seen):
            reach = time - oldest
            similarities(series, end - seen + time, kernels[:reach])
            added, shorter, latest[0] = 0.0, 0.0, 0.0
            for n in range(1, reach + 1):
                added += kernels[reach - n]
                latest[n], shorter = shorter + added, latest[n]
            references[time % len(references)] = latest[min(reach, reference - 1)]
        summed[0] = seen
        if seen >= min(1.5 * spread[POINTS_KNOWN], spread[POINTS_KNOWN] + capacity):
            spread[VARIANCE], spread[POINTS_KNOWN] = _kernel_variance(series, end, seen - oldest), seen

        best = 0.0
        for n in windows:
            m = min(seen - n, reference)
            if m >= min(n, reference):
                test, before = latest[n - 1], references[(seen - 1 - n) % len(references)]
                a, b, c = 2.0 / (n * (n - 1)), 2.0 / (m * (m - 1)), 2.0 / (n * m)
                discrepancy = a * test + b * before - c * (latest[n + m - 1] - test - before)
                score = discrepancy / math.sqrt(spread[VARIANCE] * (a + b + 2.0 * c))
                if score > best:
                    best, progress[BEST_LAG] = score, n
        statistics[row] = trusts[row] * best
        if statistics[row] > threshold:
            return row
    return -1


class Mmd(SimilarityDetector):
    """A kernel two-sample test between the latest observations and those before them."""

    method = "mmd"
    Options = MmdOptions
    shortest_window = 4
    bandwidth_share = 0.7

    def __init__(self, dimensions: int = 1, **options: Unpack[MmdOptions]) -> None:
        super().__init__(dimensions, options)
        self._sums = _Sums(np.zeros(self._capacity), np.zeros(self.options["window"] + 1), self._summed)
        self._spread = np.zeros(2)

    @property
    def _capacity(self) -> int:
        return int(self.options["window"] + self.options["reference"])

    @property
    def tick_cost(self) -> float:
        return (self._capacity * (5 + 0.3 * self.dimensions) + 300 * self.dimensions) * 1e-9

    def _follow(self, series: np.ndarray, trusts: np.ndarray, threshold: float, statistics: np.ndarray) -> int:
        state = (self._sums, self._spread, self._windows, self.options["reference"], self._progress)
        return _follow(*state, series, trusts, threshold, statistics)

    def _restart(self) -> None:
        super()._restart()
        self._spread[:] = 0.0

    def _arrays(self) -> dict[str, np.ndarray]:
        return super()._arrays() | {"spread": self._spread}

    def _resume(self, notes: dict[str, Any]) -> None:
        super()._resume(notes)
        variance, known = self._spread
        require(known == 0 or (0 < known <= self._progress[SEEN] and LEAST_VARIANCE <= variance < math.inf), "variance")

"""All that a search knows of the data: the cost of a run of rows, summed over the columns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detectors.offline.segmentation.moments import Floats, Indices
from detectors.offline.segmentation.result import Family

# (first, step, length, window) -> the costs of the first 1, 2, ... blocks from `first` on, anew after each window.
Sweep = Callable[[int, int, int, int], Floats]
Progress = Callable[[float], None]

# Up to this many rows, of the least effort, every row is tried. Longer series are first searched in blocks.
LONG_SERIES = 100_000


class Law(IntEnum):
    """The one-parameter laws. Bernoulli's is the negative binomial's formula at size -1."""

    GAUSSIAN = 0
    POISSON = 1
    EXPONENTIAL = 2
    NEGATIVE_BINOMIAL = 3


class OneParameter(NamedTuple):
    """A column in the form that functional pruning takes."""

    law: Law
    values: Floats
    size: float = 0.0


class Candidate(NamedTuple):
    """A partition as a search returns it: `edges` runs from 0 to the number of rows."""

    edges: Indices
    cost: float


class ColumnCost(ABC):
    """The negative log-likelihood of a run of one column at its best parameters, less a `constant` for the whole."""

    family: Family
    parameters: float = 1
    min_length = 1
    constant = 0.0
    # Below 1 where the values are worth fewer independent ones.
    weight = 1.0
    # The time that a cost takes, in those of a Gaussian level.
    effort = 1.0

    @abstractmethod
    def sweeper(self, edges: Indices | None) -> Sweep:
        """The sweep over the blocks between `edges`, or over single rows."""

    @abstractmethod
    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        """The law's parameters, by name, for a segment with these statistics in the data's units."""

    def fitted_parameters(self, start: int, stop: int) -> dict[str, float]:
        """Those of the law's parameters that do not follow from these statistics."""
        return {}

    def one_parameter(self) -> OneParameter | None:
        return None


class Blocks:
    """The rows grouped between `edges`, the only places where a change is then allowed."""

    def __init__(self, columns: Sequence[ColumnCost], rows: int, edges: Indices | None = None) -> None:
        self._edges = edges
        self.count = rows if edges is None else len(edges) - 1
        self._sweeps = [(column.weight, column.sweeper(edges)) for column in columns]

    @cached_property
    def edges(self) -> Indices:
        return np.arange(self.count + 1) if self._edges is None else self._edges

    def starting_at(self, start: int, stop: int, window: int | None = None) -> Floats:
        """Entry i is the cost of the blocks from `start` (or the start of its window) to `start + i`."""
        return self._sweep(start, 1, stop - start, window)

    def ending_at(self, start: int, stop: int, window: int | None = None) -> Floats:
        """Entry i is the cost of the blocks from `start + i` to `stop - 1` (or the end of its window)."""
        return self._sweep(stop - 1, -1, stop - start, window)[::-1]

    def split_gains(self, start: int, stop: int) -> Floats:
        """Entry i is the cost that a change before block `start + 1 + i` saves."""
        left = self.starting_at(start, stop)
        return left[-1] - left[:-1] - self.ending_at(start + 1, stop)

    def _sweep(self, first: int, step: int, length: int, window: int | None) -> Floats:
        total = np.zeros(length)
        for weight, sweep in self._sweeps:
            total += weight * sweep(first, step, length, window or max(length, 1))
        return total


@dataclass(frozen=True)
class Problem:
    """Columns of `rows` values each, to be cut into runs of at least `min_length`.

    The hybrid search looks for changes between blocks of `grain` rows, and then places them among the rows.
    """

    columns: Sequence[ColumnCost]
    rows: int
    min_length: int
    grain: int = 1

    def blocks(self, edges: Indices | None = None) -> Blocks:
        return Blocks(self.columns, self.rows, edges)

    @property
    def most_segments(self) -> int:
        return self.rows // self.min_length

    @property
    def constant(self) -> float:
        return sum(column.weight * column.constant for column in self.columns)


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a step that takes the whole from `start` to `end`."""
    return lambda share: progress(start + (end - start) * share)


def grain_for(rows: int, effort: float = 1.0) -> int:
    """A cheap cost keeps small blocks, so that a short segment still shows. A dear one has none."""
    if rows * effort <= LONG_SERIES:
        return 1
    return 8 if effort == 1 else math.ceil(rows * effort / LONG_SERIES)

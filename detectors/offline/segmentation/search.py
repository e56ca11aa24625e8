"""Picks the search that suits a problem."""

import math

from detectors.offline.segmentation import dynamic
from detectors.offline.segmentation.cost import Candidate, Problem, Progress
from detectors.offline.segmentation.hybrid import Hybrid
from detectors.offline.segmentation.pruning import FunctionalPruning, TooSlow
from detectors.offline.segmentation.result import Search

# Plain dynamic programming takes about a second for this many pairs of rows, counted once per column.
AFFORDABLE_PAIRS = 5e7
# Pruning keeps about log n pieces on noise and steps. It may keep this many on average, and a second's work besides.
AFFORDABLE_PIECES = 40
SPARE_PIECES = 2e8


class Searcher:
    """Exact where that is affordable, unless `exact` says otherwise. `name` tells which search ran last."""

    name: Search

    def __init__(self, problem: Problem, exact: bool | None) -> None:
        self._problem, self._exact = problem, exact
        self._hybrid: Hybrid | None = None
        self._pruning: FunctionalPruning | None = None
        column = problem.columns[0].one_parameter() if len(problem.columns) == 1 else None
        if column is not None and (exact or (exact is None and problem.grain == 1)):
            budget = math.inf if exact else SPARE_PIECES
            self._pruning = FunctionalPruning(column, problem.columns[0].weight, problem.min_length, budget)

    def by_count(self, most: int, progress: Progress) -> list[Candidate]:
        if pruning := self._pruning_for(most):
            try:
                return pruning.by_count(most, progress)
            except TooSlow:
                self._pruning = None
        if hybrid := self._hybrid_for(most):
            return hybrid.by_count(most, progress)
        return dynamic.by_count(self._problem.blocks(), self._problem.min_length, most, progress)

    def by_penalty(self, penalty: float, progress: Progress) -> Candidate:
        if pruning := self._pruning_for(1):
            try:
                return pruning.by_penalty(penalty)
            except TooSlow:
                self._pruning = None
        if hybrid := self._hybrid_for(1):
            return hybrid.by_penalty(penalty, progress)
        return dynamic.by_penalty(self._problem.blocks(), self._problem.min_length, [penalty], progress)[0]

    def _pruning_for(self, passes: int) -> FunctionalPruning | None:
        if self._pruning:
            self._pruning.budget += AFFORDABLE_PIECES * self._problem.rows * passes
            self.name = "functional_pruning"
        return self._pruning

    def _hybrid_for(self, layers: int) -> Hybrid | None:
        pairs = self._problem.rows**2 / 2 * (sum(column.effort for column in self._problem.columns) + layers / 30)
        if self._exact or (self._exact is None and pairs <= AFFORDABLE_PAIRS):
            self.name = "dynamic_programming"
            return None
        self.name = "hybrid"
        self._hybrid = self._hybrid or Hybrid(self._problem)
        return self._hybrid

"""Rough fits that tell which family suits a column, and what its noise is like.

A family proposes partitions, from fine to coarse. Each is scored by its penalized likelihood with an autoregression on
the residuals, so that slow noise does not pass for changes, nor changes for slow noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from detectors.offline.segmentation import dynamic, families, moments, noise
from detectors.offline.segmentation.cost import ColumnCost, Problem
from detectors.offline.segmentation.hybrid import Hybrid
from detectors.offline.segmentation.model import named_model
from detectors.offline.segmentation.moments import COUNT, MEAN, SQUARES, Floats, Indices
from detectors.offline.segmentation.penalty import fixed_price
from detectors.offline.segmentation.result import Family
from detectors.offline.segmentation.series import as_labels

MOST_LAGS = 4
MOST_CANDIDATES = 1500
# With fewer independent values than this in a segment, its noise cannot be told from its shape.
LEAST_INDEPENDENT = 10
# Short segments can follow any smooth curve and leave residuals that look independent. There a change pays this much
# more, so that only plain jumps count.
SMOOTH_SURCHARGE = 4


@dataclass(frozen=True)
class Fit:
    """One family on one partition. A lower `score` is better."""

    family: Family
    edges: Indices
    score: float
    # Of the residuals.
    sigma: float
    # How many values are worth one independent value of the family's law.
    inflation: float
    wanders: bool
    noiseless: bool


class Pilot:
    """Fits families to values that are all present and not all equal."""

    def __init__(self, values: Floats, times: Floats, min_length: int) -> None:
        self._values, self._times, self._min_length = values, times, min_length
        self._rows = len(values)
        # Variances are in units of the range, so that they neither overflow nor vanish.
        self._unit = float(np.ptp(values))
        self._scaled = (values - np.median(values)) / self._unit
        self._total = float(np.var(self._scaled))
        self._level_floor = (noise.rounding_error(values) / self._unit) ** 2
        self._line_floor = (noise.rounding_error(values, accumulated=True) / self._unit) ** 2
        self._blur = (noise.resolution(values) / self._unit) ** 2
        self._price = fixed_price(self._rows, 1)
        self.smooth = noise.is_smooth(values)

    def best(self, family: Family) -> Fit:
        values = as_labels(self._values).values if family == "categorical" else self._values
        cost = named_model(family, values, self._times).cost
        return min((self._fit(cost, edges) for edges in self._partitions(cost)), key=lambda fit: fit.score)

    def _partitions(self, cost: ColumnCost) -> list[Indices]:
        """The best partitions, among likely changes, for penalties from too low to so high that none is left."""
        problem = Problem([cost], self._rows, max(self._min_length, cost.min_length))
        found = {2: np.array([0, self._rows])}
        if problem.most_segments < 2:
            return [found[2]]
        lowest = 0.7 * self._price
        hybrid = Hybrid(problem) if self._rows > 200 else None
        blocks = problem.blocks(hybrid.promising(2 * lowest, MOST_CANDIDATES) if hybrid else None)
        saved = blocks.starting_at(0, blocks.count)[-1] - blocks.starting_at(0, blocks.count, 1).sum()
        span = max(saved / lowest, 1.0)
        penalties = lowest * np.geomspace(1, span, min(32, 2 + int(3 * math.log(span))))
        partitions = dynamic.by_penalty(blocks, problem.min_length, penalties.tolist(), lambda _: None)
        if hybrid and blocks.count > MOST_CANDIDATES and not self.smooth:
            # There may be more changes than candidates. With a single penalty, all are affordable.
            blocks = problem.blocks(hybrid.promising(2 * lowest, self._rows))
            partitions += dynamic.by_penalty(blocks, problem.min_length, [2 * lowest], lambda _: None)
        return list((found | {len(edges): edges for edges, _ in partitions}).values())

    def _fit(self, cost: ColumnCost, edges: Indices) -> Fit:
        rows, segments, lines = self._rows, len(edges) - 1, cost.family == "trend"
        summaries, residuals = moments.fit(self._scaled, self._times if lines else None, edges)
        fitted = segments * (2 if lines else 1)
        floor = self._line_floor if lines else self._level_floor
        variance = float(residuals @ residuals) / max(rows - fitted, 1) + floor
        noiseless = variance <= 4 * floor

        if cost.family in ("gaussian", "trend"):
            score = self._pooled_score(variance if noiseless else variance + self._blur, fitted)
            # Tails that are still heavy once tamed make short runs look like changes.
            excess = 1.0 if noiseless else min(max(1.0, 0.65 + _kurtosis(residuals) / 10), 1.5)
        else:
            score = float(Problem([cost], rows, 1).blocks(edges).starting_at(0, segments, 1).sum()) + cost.constant
            residuals, excess = self._standardized(cost, edges, summaries, residuals)

        coefficients, left = noise.autoregression(residuals, 0 if noiseless else min(MOST_LAGS, rows // 10))
        inflation = 1.0
        if len(coefficients):
            gain = -(rows - fitted) / 2 * math.log(max(left, min(1.0, 4 * self._line_floor / variance)))
            score += len(coefficients) * math.log(rows) / 2 + 0.3 * self._price - gain
            inflation = max(1.0, left / max(1 - float(coefficients.sum()), 1e-12) ** 2)
            # Residuals around fitted parameters look less persistent than the noise is.
            inflation /= max(0.2, 1 - inflation * (fitted + 1) / rows)
        memory = max(inflation, noise.lag_one_inflation(residuals))
        wanders = not noiseless and memory > max(2.5, rows / segments / LEAST_INDEPENDENT)

        price = fixed_price(rows, cost.parameters) * (SMOOTH_SURCHARGE if wanders or self.smooth else 1)
        score += (segments - 1) * price * excess * (1 + 5 / rows) + self._family_price(cost, segments)
        sigma = math.sqrt(variance) * self._unit
        return Fit(cost.family, edges, score, sigma, inflation * excess, wanders, noiseless)

    def _pooled_score(self, variance: float, fitted: int) -> float:
        """The Gaussian's negative log-likelihood. Each fitted parameter takes away the evidence of one value."""
        whole = self._rows * (math.log(2 * math.pi * math.e * self._total) / 2 + math.log(self._unit))
        return whole + (self._rows - fitted) / 2 * math.log(variance / self._total) - fitted / 2

    def _standardized(
        self, cost: ColumnCost, edges: Indices, summaries: Floats, residuals: Floats
    ) -> tuple[Floats, float]:
        """The residuals in the law's standard deviations, and how much more they vary than the law allows."""
        if cost.family in ("gaussian_variance", "categorical"):
            variance = summaries[:, SQUARES] / summaries[:, COUNT] + self._blur
        else:
            mean = np.maximum(moments.fit(self._values, None, edges)[0][:, MEAN] / self._unit, 1e-100)
            variance = mean**2 if cost.family == "exponential" else mean / self._unit
            if isinstance(cost, families.NegativeBinomial):
                variance += mean**2 / cost.size
        residuals = residuals / np.repeat(np.sqrt(variance), np.diff(edges))
        if cost.family == "gaussian_variance":
            # An estimated variance scatters with the kurtosis.
            return residuals, max(1.0, (_kurtosis(residuals) - 1) / 2)
        return residuals, max(1.0, float(np.mean(residuals**2)))

    def _family_price(self, cost: ColumnCost, segments: int) -> float:
        """Breaks near ties in favour of the simpler account."""
        match cost.family:
            case "gaussian":
                return 0.0
            case "trend":
                # A line can mimic a small step, so the first slope costs as much as a change.
                return self._price
            case "gaussian_variance":
                return self._price + 1.5 * segments
            case "categorical":
                # Free shares fit any few values a little better than a law does, and see less of a change in level.
                return cost.parameters * math.log(self._rows) / 2 + 0.08 * self._rows
            case "negative_binomial":
                return -2.0
            case _:
                # These laws have no scale to fit.
                return -2.0 - math.log(self._rows) / 2


def _kurtosis(residuals: Floats) -> float:
    squares = (residuals / (np.abs(residuals).max() or 1)) ** 2
    return float(np.mean(squares**2)) / max(float(squares.mean()) ** 2, 1e-300)

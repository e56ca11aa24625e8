"""Rough fits that tell which family suits a column, and what its noise is like.

A family proposes partitions, from fine to coarse. Each is scored by its penalized likelihood with an autoregression on
the residuals, so that slow noise does not pass for changes, nor changes for slow noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from detectors.offline.segmentation import dependence, dynamic, families, moments, noise
from detectors.offline.segmentation.cost import ColumnCost, Problem, Progress, grain_for
from detectors.offline.segmentation.dependence import MOST_LAGS
from detectors.offline.segmentation.hybrid import Hybrid
from detectors.offline.segmentation.model import named_model
from detectors.offline.segmentation.moments import COUNT, MEAN, SQUARES, Floats, Indices
from detectors.offline.segmentation.penalty import fixed_price
from detectors.offline.segmentation.result import Family
from detectors.offline.segmentation.series import as_labels

MOST_CANDIDATES = 1500
# With fewer independent values than this in a segment, its noise cannot be told from its shape.
LEAST_INDEPENDENT = 10
# Short segments can follow any smooth curve and leave residuals that look independent. There a change pays this much
# more, so that only plain jumps count.
SMOOTH_SURCHARGE = 4
# In fewer rows, slow noise and changes are one and the same.
LEAST_ROWS_FOR_SLOW_NOISE = 500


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
    # What each change has paid.
    price: float
    # The parameters of the noise's dependence on its past.
    lags: int

    @property
    def changes(self) -> int:
        return len(self.edges) - 2


class Pilot:
    """Fits families to values that are all present and not all equal."""

    def __init__(self, values: Floats, times: Floats, min_length: int, progress: Progress) -> None:
        self.values, self._times, self._min_length, self._progress = values, times, min_length, progress
        self._rows = len(values)
        sample = noise.excerpt(values)
        # Variances are in units of the range, so that they neither overflow nor vanish.
        self._unit = float(np.ptp(values))
        self._scaled = (values - np.median(sample)) / self._unit
        self._residuals = np.empty(self._rows)
        self._total = float(np.var(self._scaled))
        self._level_floor = (noise.rounding_error(sample) / self._unit) ** 2
        self._line_floor = (noise.rounding_error(sample, added=self._rows) / self._unit) ** 2
        self._blur = (noise.resolution(sample) / self._unit) ** 2
        self.price = fixed_price(self._rows, 1)
        self.smooth = noise.is_smooth(sample)
        self._costs: dict[Family, ColumnCost] = {}
        self.fits: list[Fit] = []

    def best(self, family: Family) -> Fit:
        """With a few lags in the noise. All that were tried are added to `fits`."""
        values = as_labels(self.values).values if family == "categorical" else self.values
        cost = self._costs[family] = named_model(family, values, self._times, quick=True).cost
        partitions = self._partitions(cost)
        for done, edges in enumerate(partitions, 1):
            self.fits.append(self._fit(cost, edges))
            # Most columns try three families; it is not known beforehand.
            tried = len(self._costs) - 1 + done / len(partitions)
            self._progress(1 - 0.6**tried)
        return min((fit for fit in self.fits if fit.family == family), key=lambda fit: fit.score)

    def with_slow_noise(self, fits: list[Fit]) -> list[Fit]:
        """The same partitions, with noise that has a slow part in place of a few lags."""
        if self._rows < LEAST_ROWS_FOR_SLOW_NOISE:
            return []
        return [self._fit(self._costs[fit.family], fit.edges, slow=True) for fit in fits]

    def is_white(self, fit: Fit) -> bool:
        """Whether neighbouring residuals are no more alike than others, as they are where levels trace a curve."""
        return dependence.lag_one_inflation(self.residuals(fit)) < 1 + 3.5 / math.sqrt(self._rows)

    def residuals(self, fit: Fit) -> Floats:
        """In proportion to the standard deviations of the fit's law. They hold until the next call."""
        lines = self._times if fit.family == "trend" else None
        summaries, residuals = moments.fit(self._scaled, lines, fit.edges, self._residuals)
        if fit.family in ("gaussian", "trend"):
            return residuals
        return self._standardized(self._costs[fit.family], fit.edges, summaries, residuals)[0]

    def _partitions(self, cost: ColumnCost) -> list[Indices]:
        """The best partitions, among likely changes, for penalties from too low to so high that none is left."""
        problem = Problem([cost], self._rows, max(self._min_length, cost.min_length), grain_for(self._rows))
        found = {2: np.array([0, self._rows])}
        if problem.most_segments < 2:
            return [found[2]]
        lowest = 0.7 * self.price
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

    def _fit(self, cost: ColumnCost, edges: Indices, slow: bool = False) -> Fit:
        rows, segments, lines = self._rows, len(edges) - 1, cost.family == "trend"
        summaries, residuals = moments.fit(self._scaled, self._times if lines else None, edges, self._residuals)
        fitted = segments * (2 if lines else 1)
        floor = self._line_floor if lines else self._level_floor
        variance = float(residuals @ residuals) / max(rows - fitted, 1) + floor
        noiseless = variance <= 4 * floor

        if cost.family in ("gaussian", "trend"):
            score = self._pooled_score(variance if noiseless else variance + self._blur, fitted)
            # Tails that are still heavy once tamed make short runs look like changes.
            excess = 1.0 if noiseless else min(max(1.0, 0.65 + dependence.kurtosis(residuals) / 10), 1.5)
        else:
            score = float(Problem([cost], rows, 1).blocks(edges).starting_at(0, segments, 1).sum()) + cost.constant
            residuals, excess = self._standardized(cost, edges, summaries, residuals)

        if slow:
            lags, left, inflation = dependence.slow_noise(residuals)
        else:
            lags, left, inflation = dependence.autoregression(residuals, 0 if noiseless else min(MOST_LAGS, rows // 10))
        if lags:
            gain = -(rows - fitted) / 2 * math.log(max(left, min(1.0, 4 * self._line_floor / variance)))
            score += lags * math.log(rows) / 2 + 0.3 * self.price - gain
            inflation = max(1.0, inflation)
            # Residuals around fitted parameters look less persistent than the noise is.
            inflation /= max(0.2, 1 - inflation * (fitted + 1) / rows)
        memory = max(inflation, dependence.lag_one_inflation(residuals))
        wanders = not noiseless and memory > max(2.5, rows / segments / LEAST_INDEPENDENT)

        price = fixed_price(rows, cost.parameters) * (SMOOTH_SURCHARGE if wanders or self.smooth else 1)
        price *= excess * (1 + 5 / rows)
        score += (segments - 1) * price + self._family_price(cost, segments)
        sigma = math.sqrt(variance) * self._unit
        return Fit(cost.family, edges, score, sigma, inflation * excess, wanders, noiseless, price, lags)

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
            mean = np.maximum(moments.summarize(self.values, None, edges)[:, MEAN] / self._unit, 1e-100)
            variance = mean**2 if cost.family == "exponential" else mean / self._unit
            if isinstance(cost, families.NegativeBinomial):
                variance += mean**2 / cost.size
        for start, stop, sigma in zip(edges[:-1].tolist(), edges[1:].tolist(), np.sqrt(variance).tolist(), strict=True):
            residuals[start:stop] /= sigma
        if cost.family == "gaussian_variance":
            # An estimated variance scatters with the kurtosis.
            return residuals, max(1.0, (dependence.kurtosis(residuals) - 1) / 2)
        return residuals, max(1.0, float(np.mean(residuals**2)))

    def _family_price(self, cost: ColumnCost, segments: int) -> float:
        """Breaks near ties in favour of the simpler account."""
        match cost.family:
            case "gaussian":
                return 0.0
            case "trend":
                # A line can mimic a small step, so the first slope costs as much as a change.
                return self.price
            case "gaussian_variance":
                return self.price + 1.5 * segments
            case "categorical":
                # Free shares fit any few values a little better than a law does, and see less of a change in level.
                return cost.parameters * math.log(self._rows) / 2 + 0.08 * self._rows
            case "negative_binomial":
                return -2.0
            case _:
                # These laws have no scale to fit.
                return -2.0 - math.log(self._rows) / 2

"""Chooses a column's family, and how far its noise is from independent.

Each family that the values allow proposes partitions, from fine to coarse. They are compared by their penalized
likelihood with an autoregression on the residuals, so that slow noise does not pass for changes, nor changes for slow
noise. The winner gives the family, and its residuals give the noise that a change must stand out from.
"""

import math
from dataclasses import dataclass

import numpy as np

from detectors.offline.segmentation import dynamic, families, moments, noise
from detectors.offline.segmentation.cost import ColumnCost, Problem
from detectors.offline.segmentation.hybrid import Hybrid
from detectors.offline.segmentation.model import Model, named_model
from detectors.offline.segmentation.moments import COUNT, MEAN, Floats, Indices
from detectors.offline.segmentation.penalty import first_change_shape, fixed_constant, penalty_shape
from detectors.offline.segmentation.result import Family
from detectors.offline.segmentation.series import as_labels

P = dict(order=2, neff=10, res=500, wand=1.15, slopeprice=1.0, base="fit")
# A shorter excursion is an outlier.
SHORTEST_SEGMENT = 4
LEAST_ROWS_FOR_OUTLIERS = 20
REASONS = {
    "gaussian": "the values keep a level between changes",
    "gaussian_variance": "the spread changes",
    "trend": "lines fit better than levels",
    "poisson": "the values are counts",
    "negative_binomial": "the values are counts that vary more than Poisson's",
    "exponential": "the values are positive and spread like waiting times",
    "categorical": "the values are labels",
}


@dataclass(frozen=True)
class Fit:
    """One family on one partition. `inflation` is the residuals' long-run variance over their `variance`."""

    family: Family
    segments: int
    score: float
    variance: float
    inflation: float
    excess: float = 1.0


def labels_model(values: Floats, times: Floats, reason: str = REASONS["categorical"]) -> Model:
    cost = families.Categorical(values)
    return Model(cost, 1, notes=[f'auto chose "categorical": {reason}.'])


def numbers_model(values: Floats, times: Floats, min_length: int | None) -> Model:
    present = ~np.isnan(values)
    observed = values[present]
    rows = len(observed)
    long_enough = rows >= LEAST_ROWS_FOR_OUTLIERS
    shortest = min_length or (SHORTEST_SEGMENT if long_enough else 2)
    clipped = noise.clip_outliers(observed, min(shortest, SHORTEST_SEGMENT)) if long_enough else observed
    counts = observed.min() >= 0 and observed.max() < 1e9 and bool(np.all(observed == np.floor(observed)))
    if counts:
        clipped = np.ceil(clipped)
    if np.ptp(clipped) <= noise.rounding_error(clipped):
        cost = families.Gaussian(np.where(present, clipped[0], np.nan), noise.rounding_error(clipped))
        return Model(cost, 1, notes=['auto chose "gaussian": the values are constant, outliers aside.'])

    pilot = Pilot(clipped, times[present], min(shortest, rows))
    level, trend = pilot.best("gaussian"), pilot.best("trend")
    fit = min(level, trend, key=lambda fit: fit.score)
    wanders = fit.inflation > max(3.0, rows / P["neff"])
    noiseless = fit.variance <= 4 * pilot.floor(fit.family) ** 2
    if not wanders and not noiseless:
        distinct, repeats = np.unique(observed, return_counts=True)
        if long_enough and (len(distinct) == 2 or (not counts and len(distinct) <= 10 and repeats.max() > 0.7 * rows)):
            return labels_model(as_labels(values).values, times, "the values are a few that repeat, like labels")
        others: list[Family] = ["gaussian_variance"] if long_enough else []
        if counts:
            others += ["poisson", "negative_binomial"]
        elif observed.min() >= 0 and long_enough and 0.3 < np.std(clipped) / np.mean(clipped):
            others.append("exponential")
        fit = min([fit, *map(pilot.best, others)], key=lambda fit: fit.score)

    cleaned = values.copy()
    cleaned[present] = clipped
    family = "trend" if wanders else fit.family
    notes = [f'auto chose "{family}": {"the values wander" if wanders else REASONS[family]}.']
    sigma = math.sqrt(fit.variance) * pilot.unit
    inflation = fit.inflation * fit.excess
    if wanders:
        inflation = P["wand"] * max(1.0, rows / P["res"])
        if P["base"] == "line" or fit.segments == 1:
            sigma = math.sqrt(pilot._fit(pilot._cost("trend"), np.array([0, rows])).variance) * pilot.unit
        notes.append("A wandering series has no steady noise to test against, so only its main turns are marked.")
    elif inflation > 1.2:
        notes.append(f"The noise is correlated or wide, so {inflation:.2g} values count as one.")
    if outliers := np.count_nonzero(clipped != observed):
        notes.append(f"Outliers pulled in for the search: {outliers}.")
    cost: ColumnCost
    if family == "gaussian":
        cost = families.Gaussian(cleaned, sigma)
    elif family == "trend":
        cost = families.Trend(cleaned, sigma, times)
    else:
        cost = named_model(family, cleaned, times).cost
    cost.weight = 1 / inflation
    caution = 1.0 if wanders else 1 + 5 / rows
    return Model(cost, max(shortest, cost.min_length), caution, fit.segments, notes)


class Pilot:
    """Fits families to values that are all present, in units of their range."""

    def __init__(self, values: Floats, times: Floats, min_length: int) -> None:
        self._values, self._times, self._min_length = values, times, min_length
        self._rows = len(values)
        self.unit = float(np.ptp(values))
        self._scaled = (values - np.median(values)) / self.unit
        self._total = float(np.var(self._scaled))
        self._floors = [noise.rounding_error(values, accumulated) / self.unit for accumulated in (False, True)]
        self._resolution = noise.resolution(values) / self.unit
        self._price = fixed_constant(self._rows, 1) * first_change_shape(self._rows)

    def floor(self, family: Family) -> float:
        return self._floors[family == "trend"]

    def best(self, family: Family) -> Fit:
        cost = self._cost(family)
        return min((self._fit(cost, edges) for edges in self._partitions(cost)), key=lambda fit: fit.score)

    def _cost(self, family: Family) -> ColumnCost:
        return named_model(family, self._values, self._times).cost

    def _partitions(self, cost: ColumnCost) -> list[Indices]:
        """The best partitions, among likely changes, for penalties from too low to so high that none is left."""
        problem = Problem([cost], self._rows, max(self._min_length, cost.min_length))
        found = {1: np.array([0, self._rows])}
        if problem.most_segments > 1:
            lowest = 0.7 * self._price
            blocks = problem.blocks(Hybrid(problem).promising(2 * lowest, 1500) if self._rows > 200 else None)
            (finest,) = dynamic.by_penalty(blocks, problem.min_length, [lowest], lambda _: None)
            if len(finest.edges) > 2:
                highest = max(lowest, blocks.starting_at(0, blocks.count)[-1] - finest.cost)
                penalties = np.geomspace(lowest, highest, min(24, 2 + int(3 * math.log(highest / lowest))))
                for candidate in dynamic.by_penalty(blocks, problem.min_length, penalties.tolist(), lambda _: None):
                    found[len(candidate.edges) - 1] = candidate.edges
        return list(found.values())

    def _fit(self, cost: ColumnCost, edges: Indices) -> Fit:
        rows, family, segments = self._rows, cost.family, len(edges) - 1
        lengths = np.diff(edges)
        summaries, residuals = moments.fit(self._scaled, self._times if family == "trend" else None, edges)
        fitted = segments * (2 if family == "trend" else 1)
        variance = float(residuals @ residuals) / max(rows - fitted, 1) + self.floor(family) ** 2
        penalty = fixed_constant(rows, cost.parameters) * float(penalty_shape(segments, rows) - penalty_shape(1, rows))
        excess = 1.0
        if family in ("gaussian", "trend"):
            # Each fitted parameter takes one value's evidence away, which matters in short series.
            score = (rows - fitted) / 2 * math.log(variance / self._total) + rows / 2 * math.log(self._total)
            score += rows * (math.log(self.unit) + math.log(2 * math.pi * math.e) / 2) - fitted / 2
            if family == "trend":
                # A line can mimic a small step, so the first slope costs as much as a change.
                penalty += self._price * P["slopeprice"]
            residuals = residuals + 0.0 if variance > 4 * self.floor(family) ** 2 else np.zeros(rows)
        else:
            blocks = Problem([cost], rows, 1).blocks(edges)
            score = float(blocks.starting_at(0, segments, 1).sum()) + cost.constant
            if family == "gaussian_variance":
                spread = summaries[:, moments.SQUARES] / summaries[:, COUNT] + self._resolution**2
                residuals = residuals / np.repeat(np.sqrt(spread), lengths)
                power = float(np.mean(residuals**2))
                excess = max(1.0, (float(np.mean(residuals**4)) / max(power, 1e-9) ** 2 - 1) / 2)
                penalty += 1.0
            else:
                mean = np.maximum(moments.fit(self._values, None, edges)[0][:, MEAN] / self.unit, 1e-100)
                spread = mean**2 if family == "exponential" else mean / self.unit
                if isinstance(cost, families.NegativeBinomial):
                    spread = spread + mean**2 / cost.size
                else:
                    penalty -= math.log(rows) / 2
                residuals = residuals / np.repeat(np.sqrt(spread), lengths)
                excess = max(1.0, float(np.mean(residuals**2)))
                penalty -= 2
        coefficients, left = noise.autoregression(residuals, min(P["order"], rows // 10))
        inflation = 1.0
        if len(coefficients):
            left = max(left, min(1.0, 4 * self.floor("trend") ** 2 / variance))
            score += (rows - fitted) / 2 * math.log(left) + len(coefficients) * math.log(rows) / 2
            # Residuals around fitted parameters look less persistent than the noise is.
            persistence = float(coefficients.sum())
            gap = max(1 - persistence, 1e-12)
            inflation = max(1.0, left / gap**2)
            inflation /= max(0.2, 1 - inflation * (fitted + 1) / rows) if inflation > 1 else 1
        return Fit(family, segments, score + penalty * excess * (1 + 5 / rows), variance, inflation, excess)

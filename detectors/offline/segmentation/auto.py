"""Chooses a column's family, and allows for outliers and for noise that is not independent."""

import math
from dataclasses import replace

import numpy as np

from detectors.offline.segmentation import families, moments, noise
from detectors.offline.segmentation.cost import ColumnCost, Problem
from detectors.offline.segmentation.model import Model, named_model
from detectors.offline.segmentation.moments import Floats
from detectors.offline.segmentation.penalty import fixed_price
from detectors.offline.segmentation.pilot import Fit, Pilot
from detectors.offline.segmentation.result import Family
from detectors.offline.segmentation.series import Column, as_labels

# A shorter excursion is an outlier.
SHORTEST_SEGMENT = 4
# Fewer rows do not show the shape of their noise.
LEAST_ROWS_FOR_SHAPE = 20
MOST_REPEATED_VALUES = 12
# A longer series that wanders is judged as if it were drawn with this many points.
WANDERING_POINTS = 500
REASONS = {
    "gaussian": "the values keep a level between changes",
    "gaussian_variance": "the spread changes",
    "trend": "lines fit better than levels",
    "poisson": "the values are counts",
    "negative_binomial": "the values are counts that vary more than Poisson's",
    "categorical": "a few values repeat, like labels",
    "exponential": "the values are never negative, and spread in proportion to their level",
}


def chosen_model(column: Column, times: Floats, min_length: int | None) -> Model:
    if column.labels:
        return Model(families.Categorical(column.values), 1, notes=[_says("categorical", "the values are labels")])
    present = ~np.isnan(column.values)
    observed = column.values[present]
    has_shape = len(observed) >= LEAST_ROWS_FOR_SHAPE
    shortest = min_length or (SHORTEST_SEGMENT if has_shape else 2)
    tamed = noise.tame_outliers(observed, times[present], min(shortest, SHORTEST_SEGMENT)) if has_shape else observed
    if _are_counts(observed):
        tamed = np.ceil(tamed)
    values = column.values.copy()
    values[present] = tamed
    # The tails of ordinary noise are trimmed a little too, which is not worth a note.
    outliers = np.count_nonzero(np.abs(tamed - observed) > 2 * np.abs(np.diff(tamed)).sum() / len(tamed))
    notes = [f"Outliers pulled in for the search: {outliers}."] if outliers else []

    if np.ptp(tamed) <= (error := noise.rounding_error(tamed)):
        return Model(families.Gaussian(values, error), 1, notes=[_says("gaussian", "the values are constant"), *notes])
    pilot = Pilot(tamed, times[present], shortest)
    fit = min(pilot.best("gaussian"), pilot.best("trend"), key=lambda fit: fit.score)
    if fit.wanders:
        trend = families.Trend(values, fit.sigma, times)
        trend.weight = _wandering_weight(families.Trend(tamed, fit.sigma, times[present]), fit)
        reason = "the values wander. With no steady noise to test against, only the main turns and jumps are marked"
        return Model(trend, max(shortest, trend.min_length), notes=[_says("trend", reason), *notes])
    if not fit.noiseless:
        fit = _best_law(pilot, fit, observed)
    if fit.family == "categorical":
        values, notes = as_labels(column.values).values, []

    cost = _cost_of(fit, values, times)
    cost.weight = 1 / fit.inflation
    if fit.inflation > 1.2:
        notes.append(f"The noise is correlated or heavy-tailed, so {fit.inflation:.3g} values count as one.")
    caution = 1.1 + 5 / len(observed)
    notes.insert(0, _says(fit.family, REASONS[fit.family]))
    return Model(cost, max(shortest, cost.min_length), caution, len(fit.edges) - 1, notes)


def _says(family: Family, reason: str) -> str:
    return f'auto chose "{family}": {reason}.'


def _are_counts(values: Floats) -> bool:
    return bool(values.min() >= 0 and values.max() < 1e9 and np.all(values == np.floor(values)))


def _best_law(pilot: Pilot, gaussian: Fit, values: Floats) -> Fit:
    """The best of the Gaussian fit and the other families that the values allow."""
    counts, has_shape = _are_counts(values), len(values) >= LEAST_ROWS_FOR_SHAPE
    repeats = np.unique(values, return_counts=True)[1]
    few = has_shape and len(repeats) <= MOST_REPEATED_VALUES and np.median(repeats) > 1
    # A flag, or a sensor that mostly reads the same.
    if few and (len(repeats) == 2 or (not counts and repeats.max() > 0.7 * len(values))):
        return replace(gaussian, family="categorical")
    shows_spread = has_shape and not pilot.smooth
    allowed: dict[Family, object] = {
        "gaussian_variance": shows_spread,
        "poisson": counts,
        "negative_binomial": counts,
        "exponential": shows_spread
        and not counts
        and values.min() >= 0
        and np.quantile(values, 0.1) < values.mean() / 2,
        "categorical": few,
    }
    return min([gaussian, *(pilot.best(family) for family in allowed if allowed[family])], key=lambda fit: fit.score)


def _cost_of(fit: Fit, values: Floats, times: Floats) -> ColumnCost:
    if fit.family == "gaussian":
        return families.Gaussian(values, fit.sigma)
    if fit.family == "trend":
        return families.Trend(values, fit.sigma, times)
    return named_model(fit.family, values, times).cost


def _wandering_weight(trend: families.Trend, fit: Fit) -> float:
    """Prices a change by BIC, 3·log n, as if all variance around one line were noise; less, if that loses a jump."""
    rows = len(trend.values)
    # In units of the fit's own variance, and of the cost, which is half the squares.
    share = 1.5 * math.log(rows) * max(1.0, rows / WANDERING_POINTS)
    price = share * float(np.mean(moments.fit(trend.values, trend.times, np.array([0, rows]))[1] ** 2))
    jumps = Problem([trend], rows, 1).blocks(fit.edges)
    for first in range(jumps.count - 1):
        price = min(price, max(share, float(jumps.split_gains(first, first + 2)[0]) / 1.5))
    return fixed_price(rows, trend.parameters) / max(price, 1.0)

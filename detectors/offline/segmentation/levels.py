"""Models a column by its level, spread or rate, and allows for noise that is not independent."""

import math
from dataclasses import replace

import numpy as np

from detectors.offline.segmentation import families, moments, noise
from detectors.offline.segmentation.cost import ColumnCost, Problem
from detectors.offline.segmentation.model import Model, named_model, says
from detectors.offline.segmentation.moments import MEAN, Floats
from detectors.offline.segmentation.penalty import fixed_price
from detectors.offline.segmentation.pilot import Fit, Pilot
from detectors.offline.segmentation.result import Family
from detectors.offline.segmentation.series import as_labels

# Fewer rows do not show the shape of their noise.
LEAST_ROWS_FOR_SHAPE = 20
MOST_REPEATED_VALUES = 12
# A longer series that wanders is judged as if it were drawn with this many points.
WANDERING_POINTS = 500
# Slow noise can mimic many small steps about as well as they fit themselves. It must do better by this much for each.
SLOW_NOISE_LEAD = 1.5
# Steps of this many standard deviations, and none of less than half, are plain to see. Against a smoother account they
# pay this share of the price.
PLAIN_STEP, PLAIN_SHARE = 2.5, 0.4
REASONS = {
    "gaussian": "the values keep a level between changes",
    "gaussian_variance": "the spread changes",
    "trend": "lines fit better than levels",
    "poisson": "the values are counts",
    "negative_binomial": "the values are counts that vary more than Poisson's",
    "categorical": "a few values repeat, like labels",
    "exponential": "the values are never negative, and spread in proportion to their level",
}


def best_fit(pilot: Pilot, values: Floats, even_noise: bool) -> Fit:
    """`values` are as observed. Unless the noise is `even`, a change of its spread means nothing."""
    fit = min(pilot.best("gaussian"), pilot.best("trend"), key=lambda fit: fit.score)
    if fit.noiseless:
        return fit
    fit = _plain_steps(pilot, fit)
    if not fit.wanders and even_noise:
        fit = _best_law(pilot, fit, values)
    return fit if fit.wanders or fit.family == "categorical" else _slow_noise(pilot, fit)


def steady_model(fit: Fit, values: Floats, times: Floats, shortest: int) -> Model:
    cost = _cost_of(fit, as_labels(values).values if fit.family == "categorical" else values, times)
    cost.weight = 1 / fit.inflation
    notes = [says(fit.family, REASONS[fit.family])]
    if fit.inflation > 1.2:
        worth = f"{fit.inflation:,.{int(fit.inflation < 10)}f}"
        notes.append(f"The noise is correlated or heavy-tailed, so {worth} values count as one.")
    caution = 1.1 + 5 / int(fit.edges[-1])
    return Model(cost, max(shortest, cost.min_length), caution, len(fit.edges) - 1, notes)


def wandering_model(fit: Fit, values: Floats, drawn: Floats, times: Floats, shortest: int) -> Model:
    """`drawn` are the values that are present, with their cycle if they have one."""
    present = ~np.isnan(values)
    trend = families.Trend(values, fit.sigma, times)
    trend.weight = _wandering_weight(families.Trend(values[present], fit.sigma, times[present]), drawn, fit)
    reason = "the values wander. With no steady noise to test against, only the main turns and jumps are marked"
    return Model(trend, max(shortest, trend.min_length), notes=[says("trend", reason)])


def are_counts(values: Floats) -> bool:
    return bool(values[0] % 1 == 0 and values.min() >= 0 and values.max() < 1e9 and np.all(values == np.floor(values)))


def _plain_steps(pilot: Pilot, fit: Fit) -> Fit:
    """In few rows a line or correlated noise explains a staircase nearly as well, and pays for no change.

    That the values move is then beyond doubt. The question is only how, and the price against noise is too high for it.
    """

    def is_plain(steps: Fit) -> bool:
        if steps.family != "gaussian" or steps.changes <= fit.changes or steps.wanders:
            return False
        levels = moments.summarize(pilot.values, None, steps.edges)[:, MEAN]
        sizes = np.abs(np.diff(levels)) / steps.sigma
        return bool(sizes.mean() >= PLAIN_STEP and sizes.min() >= PLAIN_STEP / 2) and pilot.is_white(steps)

    def score(steps: Fit) -> float:
        return steps.score - (steps.changes - fit.changes) * (steps.price - PLAIN_SHARE * pilot.price)

    if fit.family == "gaussian" and not fit.lags:
        return fit
    best = min(filter(is_plain, (steps for steps in pilot.fits if score(steps) < fit.score)), key=score, default=None)
    return replace(best, score=score(best)) if best else fit


def _slow_noise(pilot: Pilot, fit: Fit) -> Fit:
    """The fit, or one with no more changes whose noise has a slow part."""
    rivals = [
        rival for rival in pilot.fits if rival.family in ("gaussian", fit.family) and rival.changes <= fit.changes
    ]
    # Slow noise has turns of its own, so a change must be worth twice its price.
    slow = min(pilot.with_slow_noise(rivals), key=lambda slow: slow.score + slow.changes * slow.price, default=fit)
    return slow if slow.score + SLOW_NOISE_LEAD * (fit.changes - slow.changes) < fit.score else fit


def _best_law(pilot: Pilot, gaussian: Fit, values: Floats) -> Fit:
    """The best of the Gaussian fit and the other families that the values allow."""
    counts, has_shape = are_counts(values), len(values) >= LEAST_ROWS_FOR_SHAPE
    repeats = np.unique(noise.excerpt(values), return_counts=True)[1]
    few = has_shape and len(repeats) <= MOST_REPEATED_VALUES and bool(np.median(repeats) > 1)
    few = few and len(np.unique(values)) <= MOST_REPEATED_VALUES
    # A flag, or a sensor that mostly reads the same.
    if few and (len(repeats) == 2 or (not counts and repeats.max() > 0.7 * repeats.sum())):
        return replace(gaussian, family="categorical")
    shows_spread = has_shape and not pilot.smooth
    allowed: dict[Family, object] = {
        "gaussian_variance": shows_spread,
        "poisson": counts,
        "negative_binomial": counts,
        "exponential": shows_spread
        and not counts
        and values.min() >= 0
        and np.quantile(noise.excerpt(values), 0.1) < values.mean() / 2,
        "categorical": few,
    }
    return min([gaussian, *(pilot.best(family) for family in allowed if allowed[family])], key=lambda fit: fit.score)


def _cost_of(fit: Fit, values: Floats, times: Floats) -> ColumnCost:
    if fit.family == "gaussian":
        return families.Gaussian(values, fit.sigma)
    if fit.family == "trend":
        return families.Trend(values, fit.sigma, times)
    return named_model(fit.family, values, times, quick=True).cost


def _wandering_weight(trend: families.Trend, drawn: Floats, fit: Fit) -> float:
    """Prices a change by BIC, 3·log n, as if all variance around one line were noise; less, if that loses a jump."""
    rows = len(trend.values)
    # In units of the fit's own variance, and of the cost, which is half the squares.
    share = 1.5 * math.log(rows) * max(1.0, rows / WANDERING_POINTS)
    price = share * float(np.mean(moments.fit(drawn / fit.sigma, trend.times, np.array([0, rows]))[1] ** 2))
    jumps = Problem([trend], rows, 1).blocks(fit.edges)
    for first in range(jumps.count - 1):
        price = min(price, max(share, float(jumps.split_gains(first, first + 2)[0]) / 1.5))
    return fixed_price(rows, trend.parameters) / max(price, 1.0)

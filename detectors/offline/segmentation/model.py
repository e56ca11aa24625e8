"""The cost that a column is searched with, for a family that is named."""

from dataclasses import dataclass, field

import numpy as np

from detectors.offline.segmentation import families, noise
from detectors.offline.segmentation.autoregressive import Autoregressive, order_for
from detectors.offline.segmentation.cost import ColumnCost
from detectors.offline.segmentation.moments import Floats
from detectors.offline.segmentation.penalty import fixed_price
from detectors.offline.segmentation.result import Family


@dataclass(frozen=True)
class Model:
    """`caution` multiplies the fixed penalty; `expected` is a guess of the number of segments.

    `described` are the values that the result describes, where they are not the column's own.
    """

    cost: ColumnCost
    min_length: int
    caution: float = 1.0
    expected: int = 1
    notes: list[str] = field(default_factory=list)
    described: Floats | None = None


def says(family: Family, reason: str) -> str:
    return f'auto chose "{family}": {reason}.'


def named_model(family: Family, values: Floats, times: Floats, size: float | None = None, quick: bool = False) -> Model:
    """`quick` measures the noise of a long series on an excerpt."""
    measured, when = (noise.excerpt(values), noise.excerpt(times)) if quick else (values, times)
    if np.count_nonzero(~np.isnan(measured)) < len(measured) / 2:
        measured, when = values, times
    present = ~np.isnan(measured)
    observed = measured[present]
    # A noise level that is estimated from few values is often too low.
    caution, notes = 1 + 20 / len(observed), []
    cost: ColumnCost
    match family:
        case "gaussian":
            cost = families.Gaussian(values, noise.local_sigma(observed))
        case "trend":
            cost = families.Trend(values, noise.local_sigma(observed, when[present]), times)
        case "gaussian_variance":
            cost = families.GaussianVariance(values, noise.resolution(observed))
        case "autoregressive":
            cost = Autoregressive(values, order_for(len(observed)), noise.resolution(observed))
        case "negative_binomial":
            cost = families.NegativeBinomial(values, size or noise.negative_binomial_size(observed))
        case "poisson":
            cost, caution = families.Poisson(values), noise.poisson_dispersion(observed)
            if caution > 1:
                notes.append(f'The counts vary {caution:.2g} times as much as Poisson\'s: try "negative_binomial".')
        case "exponential":
            cost, caution = families.Exponential(values), noise.exponential_dispersion(observed)
        case "categorical":
            cost, caution = families.Categorical(values), 1.0
    return Model(cost, cost.min_length, caution, notes=notes)


def joint_price(models: list[Model], columns: list[Floats], rows: int) -> float:
    """The fixed price of a change in all columns. Columns whose noise is correlated count as fewer, noisier ones."""
    parameters = sum(model.cost.parameters for model in models)
    overlap = _overlap(np.array(columns)) if len(columns) > 1 else 1.0
    return max(model.caution for model in models) * overlap * fixed_price(rows, max(1.0, parameters / overlap))


def _overlap(columns: Floats) -> float:
    """The scale of the chi-square law that matches a sum of correlated squares (Satterthwaite): Σλ²/Σλ."""
    steps = np.nan_to_num(np.diff(columns))
    # Clipped, so that a change which the columns share does not pass for correlation.
    limit = np.maximum(np.quantile(np.abs(steps), 0.9, axis=1, keepdims=True), 1e-300)
    steps = np.clip(steps, -limit, limit) / limit
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
    by_chance = 1.5 * (len(steps) - 1) / steps.shape[1]
    return max(1.0, float(np.sum((steps @ steps.T) ** 2)) / len(steps) - by_chance)

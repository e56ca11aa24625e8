"""How residuals depend on their past: by a few lags, or by a slow part under white noise."""

import math
from typing import NamedTuple

import numpy as np

from detectors.jit import kernel, vectorized
from detectors.offline.segmentation.moments import Floats

MOST_LAGS = 4
# The slow part is sought as a moving average that keeps one of these shares of itself from row to row.
KEPT = 1 - np.geomspace(0.7, 0.001, 16)


class Dependence(NamedTuple):
    """A forecast with so many `parameters` leaves the share `left` of the variance.

    `inflation` is the long-run variance over the variance.
    """

    parameters: int = 0
    left: float = 1.0
    inflation: float = 1.0


def autoregression(residuals: Floats, most: int) -> Dependence:
    """By Burg's method, with the number of lags by BIC. `most` is at most MOST_LAGS."""
    coefficients, left = np.zeros(0), 1.0
    best, least = Dependence(), 0.0
    for order in range(1, most + 1):
        product, power = _lattice_sums(residuals, coefficients)
        if power <= 0:
            break
        reflection = min(max(2 * product / power, -1 + 1e-9), 1 - 1e-9)
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
        left *= 1 - reflection**2
        score = len(residuals) * math.log(left) + order * math.log(len(residuals))
        if score < least:
            best, least = Dependence(order, left, left / max(1 - float(coefficients.sum()), 1e-12) ** 2), score
    return best


def slow_noise(residuals: Floats) -> Dependence:
    """As a first-order autoregression plus white noise, which is an ARMA(1, 1). A few lags see little of it."""
    products, squares = np.zeros(len(KEPT)), np.zeros(len(KEPT))
    _moving_average_sums(residuals, KEPT, products, squares)
    total = float(residuals @ residuals)
    if not squares.all():
        return Dependence()
    # The forecast is weight · average, and the slow part keeps KEPT + weight of itself: less than all.
    weights = np.clip(products / squares, 0, 1 - KEPT - 1e-9)
    left = 1 - weights * (2 * products - weights * squares) / total
    best = int(left.argmin())
    forgotten = 1 - KEPT[best]
    share = max(float(left[best]), 1e-300)
    return Dependence(2, share, share * float(forgotten / (forgotten - weights[best])) ** 2)


def lag_one_inflation(residuals: Floats) -> float:
    """(1 + ρ)/(1 − ρ): the long-run variance over the variance, were the residuals a first-order autoregression."""
    product, power = _lattice_sums(residuals, np.zeros(0))
    return (power + 2 * product) / max(power - 2 * product, 1e-12 * power, 1e-300)


@vectorized
def kurtosis(residuals: Floats) -> float:
    """Of residuals whose fourth powers do not overflow."""
    second = fourth = 0.0
    for i in range(len(residuals)):
        square = residuals[i] * residuals[i]
        second += square
        fourth += square * square
    return len(residuals) * fourth / max(second * second, 1e-300)


@vectorized
def _lattice_sums(residuals: Floats, coefficients: Floats) -> tuple[float, float]:
    """Σ f·b and Σ f² + b² of the forward and backward errors that up to three coefficients leave."""
    order = len(coefficients)
    a = coefficients[0] if order > 0 else 0.0
    b = coefficients[1] if order > 1 else 0.0
    c = coefficients[2] if order > 2 else 0.0
    count = len(residuals) - order - 1
    # Taps beyond the order have no weight, and read the last one that has.
    now, first = residuals[order + 1 :], residuals
    back1, back2, back3 = residuals[order:], residuals[max(order - 1, 0) :], residuals[max(order - 2, 0) :]
    next1, next2, next3 = residuals[1:], residuals[min(2, order + 1) :], residuals[min(3, order + 1) :]
    product = power = 0.0
    for i in range(count):
        forward = now[i] - a * back1[i] - b * back2[i] - c * back3[i]
        backward = first[i] - a * next1[i] - b * next2[i] - c * next3[i]
        product += forward * backward
        power += forward * forward + backward * backward
    return product, power


@kernel
def _moving_average_sums(residuals: Floats, kept: Floats, products: Floats, squares: Floats) -> None:
    """For each share, Σ r·m and Σ m², where m sums the earlier residuals with weights that fall by that share."""
    averages = np.zeros(len(kept))
    for residual in residuals:
        for k in range(len(kept)):
            products[k] += residual * averages[k]
            squares[k] += averages[k] * averages[k]
            averages[k] = kept[k] * averages[k] + residual

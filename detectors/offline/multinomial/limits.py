"""The laws that G, G′ and W approach when nothing changes (Theorem 6)."""

import functools
import math

import numpy as np
from scipy import optimize, special

# Below this, one minus Kiefer's series is mostly rounding error.
_SMALLEST_SERIES_TAIL = 1e-10


def darling_erdos(size: float, freedom: int) -> tuple[float, float] | None:
    """α(log size) and β_d(log size) of eq. (6) and (7), or None where they are not defined.

    The paper prints β_d without the second logarithm of its middle term.
    """
    if size <= math.e:
        return None
    log_x = math.log(math.log(size))
    return math.sqrt(2 * log_x), 2 * log_x + freedom / 2 * math.log(log_x) - math.lgamma(freedom / 2)


def gumbel_tail(value: float) -> float:
    """P(G > value) under eq. (13)."""
    return -math.expm1(-2 * math.exp(min(-value, 50.0)))


def gumbel_critical_value(alpha: float) -> float:
    return math.log(2) - math.log(-math.log1p(-alpha))


def divergence_tail(value: float, freedom: int, fractions: np.ndarray) -> float:
    """About the most that P(max T > value) can be, with splits at these fractions of the counts.

    It is the smaller of the union bound and the tail of the continuous limit, and far closer than the Gumbel law.
    """
    if value <= freedom:
        return 1.0
    span = float(special.logit(fractions[-1]) - special.logit(fractions[0]))
    density = math.exp(freedom / 2 * math.log(value / 2) - value / 2 - math.lgamma(freedom / 2))
    continuous = density * ((1 - freedom / value) * span + 4 / value)
    return min(continuous, len(fractions) * float(special.chdtrc(freedom, value)))


def kiefer_tail(value: float, freedom: int) -> float:
    """P(W > value) under eq. (14): the largest squared norm of a Brownian bridge with `freedom` components."""
    if value <= 0:
        return 1.0
    edge = _series_edge(freedom)
    if value <= edge:
        return _series_tail(value, freedom)
    # Far out, the tail falls like value^((d − 1) / 2) · exp(−2 · value).
    return _SMALLEST_SERIES_TAIL * math.exp((freedom - 1) / 2 * math.log(value / edge) - 2 * (value - edge))


@functools.lru_cache(maxsize=256)
def kiefer_critical_value(alpha: float, freedom: int) -> float:
    return float(optimize.brentq(lambda value: _series_tail(value, freedom) - alpha, 0.01, _far_out(freedom)))


def _series_edge(freedom: int) -> float:
    return kiefer_critical_value(_SMALLEST_SERIES_TAIL, freedom)


def _far_out(freedom: int) -> float:
    return (math.sqrt(freedom) / 2 + 4.5) ** 2


def _series_tail(value: float, freedom: int) -> float:
    """Kiefer's series over the zeros of a Bessel function, in logarithms so that many categories do not overflow."""
    zeros, log_weights = _series_terms(freedom)
    log_scale = math.log(4) - math.lgamma(freedom / 2) - freedom / 2 * math.log(2 * value)
    return max(1 - float(np.exp(log_scale + log_weights - zeros**2 / (2 * value)).sum()), 0.0)


@functools.lru_cache(maxsize=256)
def _series_terms(freedom: int) -> tuple[np.ndarray, np.ndarray]:
    order = freedom / 2 - 1
    # Zeros lie beyond the order and about π apart; terms past the grid's end are below rounding error.
    grid = np.arange(max(order, 0.5), math.sqrt(_far_out(freedom)) * (math.sqrt(freedom) + 10))
    signs = np.sign(special.jv(order, grid))
    starts = grid[:-1][signs[:-1] != signs[1:]]
    zeros = np.array([optimize.brentq(lambda x: special.jv(order, x), x, x + 1, xtol=1e-14) for x in starts])
    return zeros, 2 * order * np.log(zeros) - 2 * np.log(np.abs(special.jv(order + 1, zeros)))

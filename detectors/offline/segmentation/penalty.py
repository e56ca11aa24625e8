"""How many segments to keep: the paper's penalty, with its constant from the slope heuristic or fixed."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc, chdtri

# With one parameter, this β lets independent noise pass without a change in about 99 runs of 100, at any length.
FIXED_BETA = 0.075


def penalty_shape(segments: ArrayLike, n: float, parameters: int = 1) -> NDArray[np.float64]:
    """Eq. (8) of Cleynen and Lebarbier without its constant β: d·K·(1 + 4√(1.1 + log(n/K)))²."""
    k = np.asarray(segments, dtype=np.float64)
    return parameters * k * (1 + 4 * np.sqrt(1.1 + np.log(n / k))) ** 2


def first_change_shape(n: int) -> float:
    return float(penalty_shape(2, n) - penalty_shape(1, n))


def fixed_constant(n: int, parameters: float) -> float:
    """β·d such that noise pays for a change as seldom as it does with one parameter.

    Twice a change's gain is chi-square, whose quantiles grow more slowly than d: β itself would be far too strict.
    """
    statistic = 2 * FIXED_BETA * first_change_shape(n)
    return FIXED_BETA * float(chdtri(parameters, chdtrc(1, statistic))) / statistic


def slope_constant(costs: NDArray[np.float64], n: int, skip: int) -> float:
    """β·d by the slope heuristic: twice the rate at which the cost falls with the shape, after `skip` segments."""
    shape = penalty_shape(np.arange(skip + 1, len(costs) + 1), n)
    shape -= shape.mean()
    return -2 * float(shape @ (costs[skip:] - costs[-1]) / (shape @ shape))

"""What a partition pays for its segments: the paper's penalty with the slope heuristic, or a fixed price per change."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc, chdtri


def penalty_shape(segments: ArrayLike, n: float, parameters: int = 1) -> NDArray[np.float64]:
    """Eq. (8) of Cleynen and Lebarbier without its constant β: d·K·(1 + 4√(1.1 + log(n/K)))²."""
    k = np.asarray(segments, dtype=np.float64)
    return parameters * k * (1 + 4 * np.sqrt(1.1 + np.log(n / k))) ** 2


def slope_constant(costs: NDArray[np.float64], n: int, skip: int) -> float:
    """β·d by the slope heuristic: twice the rate at which the cost falls with the shape, after `skip` segments."""
    shape = penalty_shape(np.arange(skip + 1, len(costs) + 1), n)
    shape -= shape.mean()
    return -2 * float(shape @ (costs[skip:] - costs[-1]) / (shape @ shape))


def fixed_price(n: int, parameters: float) -> float:
    """A penalty per change that independent noise pays in at most about one run of 100.

    The line in log n is fitted to simulations with one parameter. With more, twice a change's gain is chi-square, and
    the price is the quantile that is as rare.
    """
    return float(chdtri(parameters, chdtrc(1, 2 * (3.6 + 0.55 * math.log(n))))) / 2

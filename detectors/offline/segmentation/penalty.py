"""How many segments to keep."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def penalty_shape(segments: ArrayLike, n: float, parameters: int = 1) -> NDArray[np.float64]:
    """Eq. (8) of Cleynen and Lebarbier without its constant β: d·K·(1 + 4√(1.1 + log(n/K)))²."""
    k = np.asarray(segments, dtype=np.float64)
    return parameters * k * (1 + 4 * np.sqrt(1.1 + np.log(n / k))) ** 2

"""Small positive definite systems, for Newton steps inside kernels."""

import math

import numpy as np

from detectors.jit import kernel


@kernel
def solve(matrix: np.ndarray, vector: np.ndarray, size: int) -> None:
    """vector ← matrix⁻¹ vector on the first `size` entries. Reads the lower triangle, and overwrites it."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            # The diagonal holds reciprocals. Its floor keeps rounding from making a pivot negative.
            matrix[i, j] = total * matrix[j, j] if j < i else 1.0 / math.sqrt(max(total, 1e-14 * matrix[i, i], 1e-200))
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] *= matrix[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] *= matrix[i, i]
        for k in range(i):
            vector[k] -= matrix[i, k] * vector[i]

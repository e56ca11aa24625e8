"""The feature maps ψ of the linear discriminators f(x) = θᵀψ(x), and a fixed summary of N(0, I) under them."""

from typing import Literal

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import erf

Basis = Literal["hermite", "legendre", "linear"]
MOST_PAIRED = 10  # With more dimensions, products of pairs would make too many features.


def _degree(basis: Basis, degree: int) -> int:
    return 1 if basis == "linear" else degree


def _paired(basis: Basis, degree: int, dimensions: int) -> bool:
    return _degree(basis, degree) > 1 and 1 < dimensions <= MOST_PAIRED


def feature_count(basis: Basis, degree: int, dimensions: int) -> int:
    pairs = dimensions * (dimensions - 1) // 2 if _paired(basis, degree, dimensions) else 0
    return 1 + dimensions * _degree(basis, degree) + pairs


def features(points: np.ndarray, basis: Basis, degree: int, standard: bool) -> np.ndarray:
    """A row for each point: 1, each dimension's polynomials up to `degree`, and the product of each pair.

    Hermite polynomials are the probabilists'. Legendre's need [-1, 1], to which `standard` normal points are mapped.
    """
    count, dimensions = points.shape
    x = erf(points * np.sqrt(0.5)) if basis == "legendre" and standard else points
    columns = [np.ones((count, 1)), x]
    for k in range(1, _degree(basis, degree)):
        if basis == "hermite":
            columns.append(x * columns[-1] - k * columns[-2])
        else:
            columns.append(((2 * k + 1) * x * columns[-1] - k * columns[-2]) / (k + 1))
    if _paired(basis, degree, dimensions):
        columns += [x[:, i : i + 1] * x[:, i + 1 :] for i in range(dimensions - 1)]
    return np.concatenate(columns, axis=1)


def normal_nodes(dimensions: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that stand for N(0, I): Gauss–Hermite's, or else mirrored draws with the exact covariance."""
    if dimensions == 1:
        nodes, weights = hermite_e.hermegauss(2 * degree + 2)
        return nodes[:, None], weights / weights.sum()
    half = np.random.default_rng(dimensions).standard_normal(
        (max(16, min(8 * dimensions, 64 + dimensions)), dimensions)
    )
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.concatenate([half, -half]), np.full(2 * len(half), 0.5 / len(half))


def normal_features(basis: Basis, degree: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """The features of `normal_nodes`, with the means that they have under N(0, I): 0 for all but the constant."""
    nodes, weights = normal_nodes(dimensions, degree)
    table = features(nodes, basis, degree, standard=True)
    table[:, 1:] -= weights @ table[:, 1:]
    return table, weights

"""Follow the approximate leader on a ball: steps 2 and 3 of FALCON, for candidate `k` of a bank of them.

A = Σ g gᵀ is singular until the gradients span the space. So A and b are held in an orthonormal basis of that span
(the rows of `span`), where A has full rank, and A as its triangular root (A = rootᵀ root), which a gradient updates in
quadratic time. The solution there is the one that the pseudoinverse gives.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors.jit import borrowing

NEW_DIRECTION = 1e-8  # The part of a gradient outside the span, below which it is rounding error.


class Leaders(NamedTuple):
    theta: np.ndarray  # (candidates, features)
    b: np.ndarray
    root: np.ndarray  # (candidates, features, features)
    span: np.ndarray
    rank: np.ndarray  # (candidates,)


def allocate(candidates: int, features: int) -> Leaders:
    vectors, matrices = (candidates, features), (candidates, features, features)
    return Leaders(
        np.zeros(vectors), np.zeros(vectors), np.zeros(matrices), np.zeros(matrices), np.zeros(candidates, np.int64)
    )


@borrowing
def reset(leaders: Leaders, k: int) -> None:
    leaders.rank[k] = 0
    for i in range(leaders.theta.shape[1]):
        leaders.theta[k, i] = leaders.b[k, i] = 0.0
        for j in range(leaders.theta.shape[1]):
            leaders.root[k, i, j] = 0.0


@borrowing
def _express_in_span(leaders: Leaders, k: int, size: int, gradient: np.ndarray, coordinates: np.ndarray) -> int:
    """Gram–Schmidt: write the gradient's coordinates, widen the span if it has to, and return the rank."""
    span, rank = leaders.span, leaders.rank[k]
    whole = 0.0
    for j in range(size):
        whole += gradient[j] ** 2
        coordinates[j] = 0.0
    for _ in range(1 if rank == size else 2):  # The second pass restores the orthogonality that rounding cost.
        for i in range(rank):
            part = 0.0
            for j in range(size):
                part += span[k, i, j] * gradient[j]
            coordinates[i] += part
            if rank < size:
                for j in range(size):
                    gradient[j] -= part * span[k, i, j]
    if rank < size:
        outside = 0.0
        for j in range(size):
            outside += gradient[j] ** 2
        if outside > NEW_DIRECTION**2 * whole:
            coordinates[rank] = math.sqrt(outside)
            for j in range(size):
                span[k, rank, j] = gradient[j] / coordinates[rank]
            leaders.rank[k] = rank + 1
    return int(leaders.rank[k])


@borrowing
def _rotate_in(root: np.ndarray, k: int, rank: int, vector: np.ndarray) -> None:
    """rootᵀ root += vector vectorᵀ by Givens rotations. The vector is used up."""
    for i in range(rank):
        length = math.sqrt(root[k, i, i] ** 2 + vector[i] ** 2)
        if length > 0.0:
            cos, sin = root[k, i, i] / length, vector[i] / length
            root[k, i, i] = length
            for j in range(i + 1, rank):
                root[k, i, j], vector[j] = cos * root[k, i, j] + sin * vector[j], cos * vector[j] - sin * root[k, i, j]


@borrowing
def _solve_lower(root: np.ndarray, k: int, rank: int, vector: np.ndarray) -> float:
    """vector ← root⁻ᵀ vector; returns its squared length."""
    square = 0.0
    for i in range(rank):
        vector[i] /= root[k, i, i]
        square += vector[i] ** 2
        for j in range(i + 1, rank):
            vector[j] -= root[k, i, j] * vector[i]
    return square


@borrowing
def _solve(root: np.ndarray, k: int, rank: int, vector: np.ndarray) -> float:
    """vector ← (rootᵀ root)⁻¹ vector; returns its squared length."""
    _solve_lower(root, k, rank, vector)
    square = 0.0
    for i in range(rank - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, rank):
            total -= root[k, i, j] * vector[j]
        vector[i] = total / root[k, i, i]
        square += vector[i] ** 2
    return square


@borrowing
def _solve_shifted(
    factor: np.ndarray, rank: int, shift: float, b: np.ndarray, k: int, point: np.ndarray
) -> tuple[float, float]:
    """point ← (A + shift·I)⁻¹b by L·D·Lᵀ. Returns ‖point‖² and pointᵀ(A + shift·I)⁻¹point.

    `factor[0]` holds A, `factor[1]` gets L below its diagonal and 1/D on it, and `factor[2]` is scratch.
    """
    for i in range(rank):
        pivot, total = factor[0, i, i] + shift, b[k, i]
        for j in range(i):
            entry = factor[0, i, j]
            for m in range(j):
                entry -= factor[2, 0, m] * factor[1, j, m]
            factor[2, 0, j], factor[1, i, j] = entry, entry * factor[1, j, j]
            pivot -= entry * factor[1, i, j]
            total -= factor[1, i, j] * point[j]
        factor[1, i, i], point[i] = 1.0 / max(pivot, shift), total
    square = curvature = 0.0
    for i in range(rank - 1, -1, -1):
        total = point[i] * factor[1, i, i]
        for j in range(i + 1, rank):
            total -= factor[1, j, i] * point[j]
        point[i] = total
        square += total * total
    for i in range(rank):
        total = point[i]
        for j in range(i):
            total -= factor[1, i, j] * factor[2, 0, j]
        factor[2, 0, i] = total
        curvature += total * total * factor[1, i, i]
    return square, curvature


@borrowing
def _project(
    leaders: Leaders, k: int, rank: int, radius: float, square: float, point: np.ndarray, factor: np.ndarray
) -> None:
    """Eq. (12) for a `point` outside the ball: (A + λI)⁻¹b, with the λ that puts it on the sphere.

    Newton's method on 1/‖θ(λ)‖ rises to that λ from below (Moré and Sorensen, "Computing a trust region step").
    """
    for i in range(rank):
        for j in range(i + 1):
            total = 0.0
            for m in range(j + 1):
                total += leaders.root[k, m, i] * leaders.root[k, m, j]
            factor[0, i, j] = total
    curvature, shift = _solve_lower(leaders.root, k, rank, point), 0.0
    for _ in range(60):
        shift += square / curvature * (math.sqrt(square) / radius - 1.0)
        square, curvature = _solve_shifted(factor, rank, shift, leaders.b, k, point)
        if not square > radius * radius * (1.0 + 1e-10):
            break


@borrowing
def _lead(
    leaders: Leaders, k: int, rank: int, weight: float, radius: float, work: np.ndarray, factor: np.ndarray
) -> None:
    """`work` comes with the gradient's coordinates, and leaves with those of the new θ."""
    for i in range(rank):
        leaders.b[k, i] += weight * work[i]
    _rotate_in(leaders.root, k, rank, work)
    for i in range(rank):
        work[i] = leaders.b[k, i]
    square = _solve(leaders.root, k, rank, work)
    if square > radius * radius:
        _project(leaders, k, rank, radius, square, work, factor)


@borrowing
def step(
    leaders: Leaders,
    k: int,
    size: int,
    gradient: np.ndarray,
    beta: float,
    radius: float,
    work: np.ndarray,
    factor: np.ndarray,
) -> None:
    """A += g gᵀ; b += g gᵀθ − g/β; θ ← the projection of A⁺b onto the ball in the norm of A. Uses up `gradient`."""
    weight = -1.0 / beta
    for j in range(size):
        weight += gradient[j] * leaders.theta[k, j]
    rank = _express_in_span(leaders, k, size, gradient, work)
    if rank == size:  # The same call; where the size is a constant, the compiler unrolls this one.
        _lead(leaders, k, size, weight, radius, work, factor)
    else:
        _lead(leaders, k, rank, weight, radius, work, factor)
    for j in range(size):
        leaders.theta[k, j] = 0.0
    for i in range(rank):
        if math.isfinite(work[i]):
            for j in range(size):
                leaders.theta[k, j] += work[i] * leaders.span[k, i, j]

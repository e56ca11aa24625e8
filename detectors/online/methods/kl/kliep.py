"""The convex problem of KLIEP (Sugiyama, Suzuki, Nakajima, Kashima, von Bünau and Kawanabe).

The density ratio is r(x) = Σ α_l K(x, x_l), with a kernel at each of the n test points. Maximize Σ log r(x_i) over
α ≥ 0, with r's mean on the reference, Σ α_l b_l, equal to 1. The multiplier of that constraint is n, so this is the
maximum of Σ log r(x_i) − n (Σ α_l b_l − 1) over α ≥ 0 alone. Few α are positive, and they change little in a tick.
"""

import math

import numpy as np

from detectors.jit import kernel, vectorized
from detectors.online.numerics import cholesky

TOLERANCE = 1e-4  # Of the objective, proven by the duality gap.
MOST_STEPS = 60
RIDGE = 1e-9  # Equal points make the Hessian singular.


@vectorized
def _dot(left: np.ndarray, i: int, right: np.ndarray, j: int, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += left[i, k] * right[j, k]
    return total


@kernel
def _objective(gram: np.ndarray, means: np.ndarray, alpha: np.ndarray, ratios: np.ndarray) -> float:
    """Also writes r(x_i)."""
    n = len(alpha)
    value, product = float(n), 1.0
    for i in range(n):
        ratios[i] = 1e-50
    for centre in range(n):
        if alpha[centre] > 0.0:
            weight = alpha[centre]
            value -= n * weight * means[centre]
            for i in range(n):
                ratios[i] += weight * gram[centre, i]
    for i in range(n):
        product *= ratios[i]
        if not 1e-200 < product < 1e200:
            value, product = value + math.log(product), 1.0
    return value + math.log(product)


@kernel
def _quadratic_step(hessian: np.ndarray, linear: np.ndarray, point: np.ndarray, size: int, work: np.ndarray) -> None:
    """Move `point` ≥ 0 towards the minimum of ½yᵀHy − linearᵀy, and fix at 0 each entry that gets there."""
    free, goal = np.arange(size), work[len(work) - 1]
    while size > 0:
        for a in range(size):
            goal[a] = linear[free[a]]
            for b in range(a + 1):
                work[a, b] = hessian[free[a], free[b]]
        cholesky.solve(work, goal, size)
        share, blocking = 1.0, -1
        for a in range(size):
            if goal[a] < 0.0 and point[free[a]] / (point[free[a]] - goal[a]) < share:
                share, blocking = point[free[a]] / (point[free[a]] - goal[a]), a
        for a in range(size):
            point[free[a]] = max(point[free[a]] + share * (goal[a] - point[free[a]]), 0.0) if a != blocking else 0.0
        if blocking < 0:
            return
        size -= 1
        for a in range(blocking, size):
            free[a] = free[a + 1]


@kernel
def maximize(gram: np.ndarray, means: np.ndarray, alpha: np.ndarray, to_beat: float) -> float:
    """The largest Σ log r(x_i), by an active-set Newton method that starts from `alpha` and improves it in place.

    It gives up, with a lower value, once the duality gap shows that the maximum is below `to_beat`.
    """
    n = len(alpha)
    ratios, trial, pulls, linear, point = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    inverses, support = np.empty((1, n)), np.empty(n, np.int64)
    scaled, hessian, work = np.empty((n, n)), np.empty((n, n)), np.empty((n + 1, n))
    _objective(gram, means, alpha, ratios)
    for i in range(n):
        # At the maximum r(x_i) ≥ 1/(n b_i). From far below that, Newton's method would only double it in each step.
        if ratios[i] * means[i] * n < 0.3:
            alpha[i] += 1.0 / (n * means[i])
            for j in range(n):
                ratios[j] += gram[i, j] / (n * means[i])
    value = _objective(gram, means, alpha, ratios)
    for _ in range(MOST_STEPS):
        for i in range(n):
            inverses[0, i] = 1.0 / ratios[i]
        size, newcomer, steepest, steepest_outside, mass = 0, -1, 0.0, 1.0, 0.0
        for centre in range(n):
            pulls[centre] = _dot(gram, centre, inverses, 0, n)
            slope = pulls[centre] / (n * means[centre])
            steepest = max(steepest, slope)
            if alpha[centre] > 0.0:
                support[size], size, mass = centre, size + 1, mass + alpha[centre] * means[centre]
            elif slope > steepest_outside:
                newcomer, steepest_outside = centre, slope
        gap = n * (math.log(steepest) + mass - 1.0)
        if gap < TOLERANCE or value + gap < to_beat:
            break
        if newcomer >= 0:
            support[size], size = newcomer, size + 1
        for a in range(size):
            centre = support[a]
            for i in range(n):
                scaled[a, i] = gram[centre, i] * inverses[0, i]
            for b in range(a + 1):
                hessian[a, b] = _dot(scaled, a, scaled, b, n)
            point[a] = alpha[centre]
            linear[a] = 2.0 * pulls[centre] - n * means[centre] + RIDGE * hessian[a, a] * point[a]
            hessian[a, a] *= 1.0 + RIDGE
        _quadratic_step(hessian, linear, point, size, work)
        share, reached = 1.0, -math.inf
        while share > 1e-4 and not reached >= value:
            for centre in range(n):
                trial[centre] = 0.0
            for a in range(size):
                trial[support[a]] = (1.0 - share) * alpha[support[a]] + share * point[a]
            share, reached = 0.5 * share, _objective(gram, means, trial, ratios)
        if not reached >= value:
            break
        value = reached
        for centre in range(n):
            alpha[centre] = trial[centre]
    return value

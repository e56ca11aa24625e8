"""Where the paper's expansion does not hold (its sections 3 and 4.1)."""

import math

import numpy as np

# The theorems are limits. These are the sizes at which the test still keeps its level in simulation.
LEAST_REFERENCE = 100
LEAST_BATCH = 10
LARGEST_BATCH_SHARE = 0.25
_LARGEST_VARIANCE_SHARE = 0.15
# A finer lattice than this, in standard deviations, is only the rounding of continuous data.
_FINEST_LATTICE = 0.01


def objections(reference: np.ndarray, batch: np.ndarray) -> list[str]:
    """A sentence for each condition of the theory that the data do not meet."""
    n, k = len(reference), len(batch)
    if not reference.std():
        return ["The reference is constant, so removing values from it says nothing."]
    found = []
    distinct = np.unique(reference)
    if _is_lattice(distinct, _FINEST_LATTICE * reference.std()):
        found.append("The values lie on a lattice, as counts do, which the theory excludes.")
    elif len(distinct) <= n / 2 and k <= n ** (2 / 3):
        found.append(f"The values are discrete, and then the batch must have more than n^(2/3) = {n ** (2 / 3):.0f}.")
    if k > LARGEST_BATCH_SHARE * n:
        found.append(f"The batch ({k}) is too large beside the reference ({n}): the theory needs k well below n.")
    if k < LEAST_BATCH:
        found.append(f"The batch ({k}) is too small for the expansion, which needs about {LEAST_BATCH} values.")
    if n < LEAST_REFERENCE:
        found.append(f"The reference ({n}) is too small to resample, which needs about {LEAST_REFERENCE} values.")
    elif _has_heavy_tails(reference, batch):
        found.append("One value makes up much of the variance, so the moments that the theory needs are in doubt.")
    return found


def dependence_warning(reference: np.ndarray) -> str | None:
    """Both the paper's test and the permutation test assume independent observations."""
    centred = reference - reference.mean()
    if not centred @ centred:
        return None
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    if correlation < max(0.1, 3.5 / math.sqrt(len(reference))):
        return None
    return (
        f"Neighbouring values of the reference are correlated ({correlation:.2f}), so the p-value is too small. "
        "Test differences, or means of blocks."
    )


def _is_lattice(distinct: np.ndarray, finest: float) -> bool:
    """Euclid's algorithm on the gaps, given up once their common step is finer than `finest`."""
    gaps = np.diff(distinct)
    step = gaps.min()
    while step >= finest:
        remainders = np.abs(gaps - step * np.round(gaps / step))
        if remainders.max() < 1e-4 * step:
            return True
        step = remainders.max()
    return False


def _has_heavy_tails(reference: np.ndarray, batch: np.ndarray) -> bool:
    squares = np.concatenate([reference - reference.mean(), batch - batch.mean()]) ** 2
    return bool(squares.max() > _LARGEST_VARIANCE_SHARE * squares.sum())

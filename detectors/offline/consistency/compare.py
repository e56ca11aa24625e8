"""The consistency test of section 4."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from detectors.checks import Alpha, Progress, Seed, as_labels, as_sample, checked, has_labels
from detectors.errors import InputError
from detectors.offline.consistency import labels, resampling, validity

_MAX_RESAMPLES = 10_000_000


@dataclass(frozen=True)
class CriticalRegion:
    """The batch is inconsistent if `statistic` is less than `below` or more than `above`."""

    below: float
    above: float


@dataclass(frozen=True)
class ConsistencyResult:
    p_value: float
    consistent: bool
    statistic: float
    """Δ₊: the mean of all the observations minus the mean of the reference."""
    critical_region: CriticalRegion
    method: Literal["edgeworth", "permutation"]
    scale: Literal["values", "log_likelihood"]
    """What the means and the statistic are of."""
    reference_size: int
    batch_size: int
    reference_mean: float
    batch_mean: float
    warnings: tuple[str, ...]


@checked
def consistency_test(
    reference: Any,
    batch: Any,
    *,
    alpha: Alpha = 0.05,
    method: Annotated[
        Literal["auto", "edgeworth", "permutation"],
        Field(description="auto takes the paper's test where its theory holds, and permutations elsewhere."),
    ] = "auto",
    resamples: Annotated[
        int | None,
        Field(ge=99, le=_MAX_RESAMPLES, description="9,999, or more for a small alpha. No p-value is below 2/this."),
    ] = None,
    smoothing: Annotated[
        float, Field(ge=1, le=1e12, description="For labels: λ of the Dirichlet law. Larger adds less noise.")
    ] = 100.0,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> ConsistencyResult:
    """Test whether `batch` moves the mean more than a batch from the source of `reference` would.

    Both are lists of numbers or of labels; missing values are left out. The test sees a change of the mean only.

    >>> noise = np.random.default_rng(1).normal(size=560)
    >>> consistency_test(noise[:500], noise[500:] + 1).consistent
    False
    """
    resamples = resamples or min(max(9999, round(50 / alpha) - 1), _MAX_RESAMPLES)
    if alpha * (resamples + 1) < 2:
        raise InputError(f"alpha {alpha:g} needs at least {np.ceil(2 / alpha) - 1:.0f} resamples", "resamples")
    generator = np.random.default_rng(seed)
    codes = None
    if has_labels(reference):
        codes = labels.encode(as_labels(reference, "reference"), as_labels(batch, "batch"))
        old, new = labels.log_likelihoods(*codes, smoothing, generator)
    else:
        old, new = as_sample(reference, "reference", 2), as_sample(batch, "batch", 1)
    n, k = len(old), len(new)

    # In these units neither a large offset nor a tiny scale costs precision.
    pooled = np.concatenate([old, new]) - old[0]
    unit = float(np.abs(pooled).max()) or 1.0
    pooled /= unit
    warnings = validity.objections(pooled[:n], pooled[n:])
    if method == "edgeworth" and (k >= n or not pooled[:n].std()):
        raise InputError("edgeworth needs a reference that varies and is larger than the batch", "method")
    permute = method == "permutation" or (method == "auto" and bool(warnings))
    if permute:
        law = resampling.permutation_law(pooled, k, resamples, generator, progress)
    else:
        law = resampling.removal_law(pooled[:n], k, resamples, generator, progress)
    delta = k / (n + k) * float(pooled[n:].mean() - pooled[:n].mean())
    p_value = law.p_value(delta)
    below, above = law.acceptance(alpha)

    if dependence := validity.dependence_warning(pooled[:n]):
        warnings.append(dependence)
    if codes and p_value > alpha and labels.shares_differ(*codes):
        warnings.append("The shares of the labels differ though their likelihood does not; try the multinomial test.")
    return ConsistencyResult(
        p_value=p_value,
        consistent=p_value > alpha,
        statistic=delta * unit,
        critical_region=CriticalRegion(below * unit, above * unit),
        method="permutation" if permute else "edgeworth",
        scale="log_likelihood" if codes else "values",
        reference_size=n,
        batch_size=k,
        reference_mean=float(old.mean()),
        batch_mean=float(new.mean()),
        warnings=tuple(warnings),
    )

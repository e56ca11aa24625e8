"""The penalty and the constants of the oracle inequality for segmentation (Cleynen and Lebarbier).

E h²(s, ŝ) ≤ C · inf_m {K(s, s̄_m) + pen(m)} + remainder
"""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from detectors.checks import checked
from detectors.errors import InputError
from detectors.offline.segmentation.penalty import penalty_shape


@dataclass(frozen=True)
class ExactOracle:
    weight: float
    """L_m = 1.1 + log(N/K)."""
    weight_sum: float
    """Σ of eq. (5) is at most this."""
    penalty_shape: float
    penalty_constant: float
    """β_ε of Remark 3.3, or λ_ε of Theorem 6.1."""
    least_penalty_constant: float
    """The theorem holds for any constant above this."""
    penalty: float
    oracle_constant: float
    """C."""
    leading_term: float
    """C · (bias + penalty): the bound on the Hellinger risk, without its remainder."""


@dataclass(frozen=True)
class OracleRates:
    oracle_factor: float
    """log N: how many times the risk can be that of the best partition (Corollary 3.5)."""
    risk_per_observation: float
    """(bias + d · K · log N) / n."""


@dataclass(frozen=True)
class OracleBound:
    exact: ExactOracle
    rate: OracleRates
    source: str
    notes: tuple[str, ...]


@checked
def oracle_bound(
    *,
    length: Annotated[int, Field(ge=2, le=10**15, description="n: the observations in the series.")],
    segments: Annotated[int, Field(ge=1, le=10**15, description="K: the segments of the partition.")],
    parameters: Annotated[int, Field(ge=1, le=10**6, description="d: the parameters of one segment.")] = 1,
    categories: Annotated[
        int | None, Field(ge=2, le=10**6, description="r: for labels, in place of parameters (Theorem 6.1).")
    ] = None,
    penalty_constant: Annotated[
        float | None, Field(gt=0, le=1e100, description="β or λ. Default: the one that makes C · β least.")
    ] = None,
    variance_ratio: Annotated[
        float, Field(ge=1, le=1e30, description="V_max/m_ε: about the largest variance over the smallest.")
    ] = 1.0,
    kappa: Annotated[float, Field(ge=1, le=1e30, description="κ of the sub-gamma condition; 1 for Gaussians.")] = 1.0,
    min_length: Annotated[int, Field(ge=1, le=10**15, description="The grid of the changes: N = n/min_length.")] = 1,
    bias: Annotated[float, Field(ge=0, le=1e100, description="K(s, s̄_m): 0 if the partition is the true one.")] = 0.0,
) -> OracleBound:
    """The penalty of eq. (8) for a partition, and the risk that the penalized choice is then held to.

    >>> oracle_bound(length=48502, segments=5, categories=4, penalty_constant=4).exact.oracle_constant
    4.0
    """
    cells = length // min_length
    if segments > cells:
        raise InputError(f"{length} observations hold at most {cells} segments of {min_length}", "segments")
    least = 0.5 if categories else variance_ratio * kappa / 2
    # With u = (β/least)^(1/3), C · β is a multiple of u⁴/(u − 1), which is least at u = 4/3.
    constant = penalty_constant or least * (4 / 3) ** 3
    root = (constant / least) ** (1 / 3)
    if root <= 1:
        raise InputError(f"the theorem needs a penalty_constant above {least:g}", "penalty_constant")
    oracle_constant = (2 if categories else 1) * root / (root - 1)
    dimension = categories or parameters
    shape = float(penalty_shape(segments, cells, dimension))
    log_cells = max(math.log(cells), 1.0)
    notes = ["The remainder of the inequality is a constant that the paper does not give."]
    if min_length < math.log(length) ** 2:
        notes.append(
            f"The proof needs segments of a multiple of log²n = {math.log(length) ** 2:.0f} observations; "
            "the paper itself drops this in practice (Remark 3.8)."
        )
    return OracleBound(
        exact=ExactOracle(
            weight=1.1 + math.log(cells / segments),
            # There are at most (eN/K)^K partitions into K segments, so each K adds at most exp(−0.1 K).
            weight_sum=-math.expm1(-0.1 * cells) / math.expm1(0.1),
            penalty_shape=shape,
            penalty_constant=constant,
            least_penalty_constant=least,
            penalty=constant * shape,
            oracle_constant=oracle_constant,
            leading_term=oracle_constant * (bias + constant * shape),
        ),
        rate=OracleRates(log_cells, (bias + dimension * segments * log_cells) / length),
        source="Theorem 6.1" if categories else "Theorem 3.2",
        notes=tuple(notes),
    )

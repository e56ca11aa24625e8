"""The Jensen–Shannon divergence, in nats: 0 for equal distributions, and ln 2 for those that never overlap."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.bounds.distributions import Discrete
from detectors.bounds.sources import NamedPair, Pair, SamplePair, read_pair

# Evenly spaced in log-odds, so that cells are narrow in the tails too. The relative error is about 1e-6.
_LEVELS = 1 / (1 + np.exp(-np.linspace(-25, 25, 20_001)))


@dataclass(frozen=True)
class Divergence:
    value: float
    exact: bool
    """True for named distributions. From samples it is an estimate."""
    standard_error: float | None


def jensen_shannon(before: Any, after: Any) -> Divergence:
    """JS(p, q) of two named distributions, or its estimate from two samples of numbers or labels.

    >>> round(jensen_shannon({"distribution": "normal"}, {"distribution": "normal", "mean": 2}).value, 4)
    0.3368
    """
    return divergence_of(read_pair(before, after))


def divergence_of(pair: Pair) -> Divergence:
    return Divergence(_integrate(pair), True, None) if isinstance(pair, NamedPair) else _estimate(pair)


def _integrate(pair: NamedPair) -> float:
    """Sum over the cells between the quantiles of both laws, which needs no care for scales, jumps or poles."""
    if isinstance(pair.before, Discrete) != isinstance(pair.after, Discrete):
        return math.log(2)
    laws = pair.before.law(), pair.after.law()
    if isinstance(pair.before, Discrete):
        edges = np.unique(
            [np.round(np.linspace(law.ppf(_LEVELS[0]), law.ppf(_LEVELS[-1]), len(_LEVELS))) for law in laws]
        )
    else:
        edges = np.unique([law.ppf(_LEVELS) for law in laws])
    p, q = (np.maximum(np.diff(law.cdf(edges), prepend=0, append=1), 0) for law in laws)
    return _clip(float(p @ _log_odds(p, q) + q @ _log_odds(q, p)) / 2)


def _estimate(pair: SamplePair) -> Divergence:
    """From the shares in cells between quantiles, less the first-order bias of each entropy (Miller and Madow)."""
    sizes = len(pair.before), len(pair.after)
    edges = np.unique(np.concatenate([pair.before, pair.after]))
    cells = math.ceil(2 * min(sizes) ** (1 / 3))
    if not pair.are_labels and len(edges) > 2 * cells:
        edges = np.union1d(_edges(pair.before, pair.after, cells), _edges(pair.after, pair.before, cells))
    p, q = (
        np.bincount(np.searchsorted(edges, side), minlength=len(edges) + 1) / len(side)
        for side in (pair.before, pair.after)
    )
    used = p + q > 0
    p, q = p[used], q[used]
    value = variance = 0.0
    for own, other, size in ((p, q, sizes[0]), (q, p, sizes[1])):
        scores = _log_odds(own, other)
        bias = (np.count_nonzero(own) - 1 - (own * (1 - own) / (p + q)).sum()) / (4 * size)
        value += own @ scores / 2 - bias
        variance += (own @ scores**2 - (own @ scores) ** 2) / (4 * size)
    return Divergence(_clip(float(value)), False, math.sqrt(max(variance, 0)))


def _edges(own: np.ndarray, other: np.ndarray, cells: int) -> list[float]:
    """Quantiles, and the ends of the sample where much of the other lies beyond them."""
    edges = list(np.quantile(own, np.arange(1, cells) / cells, method="lower"))
    if np.mean(other < own.min()) > 1 / cells:
        edges.append(np.nextafter(own.min(), -np.inf))
    if np.mean(other > own.max()) > 1 / cells:
        edges.append(own.max())
    return edges


def _log_odds(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """ln(2p / (p + q)), or 0 where p is."""
    ratio = np.divide(2 * own, own + other, out=np.ones_like(own), where=own > 0)
    return np.log(ratio)


def _clip(value: float) -> float:
    return min(max(value, 0.0), math.log(2))

"""What a categorical alarm reports: where the change began, the shares on each side, and whether it is routine."""

import math
from typing import Any

import numpy as np
from scipy.special import xlogy

from detectors.online.alarm import Regime
from detectors.online.state import require

Shares = dict[str, float]
REMEMBERED = 8  # Earlier regimes.
MOST_SHARES = 12  # Of each of them.
RESEMBLANCE = 0.7


def best_split(rows: np.ndarray, lag: int) -> int:
    """The number of `rows` of counts before the change: the likelihood ratio's choice, near the suspected lag."""
    # The cells that did not move would only add noise, so they are pooled.
    moved = np.isin(np.arange(rows.shape[1]), moved_cells(rows[:-lag].sum(axis=0), rows[-lag:].sum(axis=0)))
    rows = np.column_stack([rows[:, moved], rows[:, ~moved].sum(axis=1)])
    splits = np.arange(max(len(rows) - 2 * lag - 16, 1), len(rows))
    sums = rows.cumsum(axis=0)
    before = sums[splits - 1]

    def fit(counts: np.ndarray) -> np.ndarray:
        return xlogy(counts, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)).sum(axis=1)

    return int(splits[(fit(before) + fit(np.maximum(sums[-1] - before, 0.0))).argmax()])


def shares_of(counts: np.ndarray, names: list[str]) -> Shares:
    """Largest first. Cells with the same name are pooled, and empty ones left out."""
    pooled: Shares = {}
    for name, share in zip(names, (counts / counts.sum()).tolist(), strict=True):
        if share > 0.0:
            pooled[name] = pooled.get(name, 0.0) + share
    return dict(sorted(pooled.items(), key=lambda item: -item[1]))


def regime_of(rows: np.ndarray) -> Regime:
    shares = shares_of(rows.sum(axis=0), [str(column) for column in range(rows.shape[1])])
    return Regime(tuple(rows.mean(axis=0).tolist()), tuple(rows.std(axis=0).tolist()), shares)


def moved_share(before: Shares, after: Shares) -> float:
    """The total variation distance."""
    return 0.5 * sum(abs(before.get(name, 0.0) - after.get(name, 0.0)) for name in before | after)


def moved_cells(before: np.ndarray, after: np.ndarray) -> tuple[int, ...]:
    """Those whose share changed most, beside the noise of a share that size."""
    moves = np.abs(np.arcsin(np.sqrt(after / after.sum())) - np.arcsin(np.sqrt(before / before.sum())))
    return tuple(int(j) for j in np.argsort(-moves.round(12), kind="stable") if moves[j] >= 0.5 * moves.max())


class Regimes:
    """The length and shares of the regimes that alarms have ended, oldest first."""

    def __init__(self, earlier: Any = ()) -> None:
        self.earlier: list[tuple[int, Shares]] = [(length, dict(shares)) for length, shares in earlier]

    def check(self) -> None:
        require(len(self.earlier) <= REMEMBERED, "regimes")
        for length, shares in self.earlier:
            require(type(length) is int and length > 0 and len(shares) <= MOST_SHARES, "regimes")
            require(all(isinstance(share, float) and 0.0 < share < 1.01 for share in shares.values()), "shares")

    def judge(self, before: Shares, length: int, after: Shares) -> bool:
        """Routine is a return to what the stream did most of the time, or to what it did twice already.

        The regime that ended, with the shares `before` for `length` observations, is remembered.
        """

        def fit(shares: Shares) -> float:
            return sum(share * math.log(shares.get(name, 0.0) + 1e-3) for name, share in after.items())

        needed = fit(before) + RESEMBLANCE * (fit(after) - fit(before))
        alike = [earlier_length for earlier_length, shares in self.earlier if fit(shares) > needed]
        all_time = length + sum(earlier_length for earlier_length, _ in self.earlier)
        self.earlier = [*self.earlier, (length, dict(list(before.items())[:MOST_SHARES]))][-REMEMBERED:]
        return len(alike) >= 2 or 2 * sum(alike) > all_time

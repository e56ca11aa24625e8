"""One test for one change in a range of rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from detectors.errors import InputError
from detectors.offline.multinomial import limits
from detectors.offline.multinomial.results import MultinomialStep, Statistic
from detectors.online.numerics.divergence import best_splits

_CELLS_AT_ONCE = 1_000_000
_MOST_SIMULATED_ROWS = 1000
# A p-value is known to a tenth of itself once this many simulated statistics have reached the observed one.
_ENOUGH_EXCEEDANCES = 100


@dataclass(frozen=True)
class SplitTest:
    lam: float
    statistic: Statistic
    alpha: float
    method: str
    simulations: int
    generator: np.random.Generator

    def run(self, counts: np.ndarray, start: int, end: int, report: Callable[[float], None]) -> MultinomialStep | None:
        """None if the rows hold nothing to compare, or the statistic is undefined and may not be simulated."""
        table = counts[start:end]
        table = np.ascontiguousarray(table[:, table.any(axis=0)])
        filled = table[table.any(axis=1)]
        if min(filled.shape) < 2:
            return None
        freedom = table.shape[1] - 1
        largest, split = self._largest(table, self.statistic == "W")
        value: float | None = None
        asymptotic: float | None = None
        if self.statistic == "W":
            value, asymptotic = largest, limits.kiefer_tail(largest, freedom)
            critical = limits.kiefer_critical_value(self.alpha, freedom)
            trusted = not self._is_sparse(filled)
        else:
            critical = limits.gumbel_critical_value(self.alpha)
            norming = limits.darling_erdos(len(table) - 1 if self.statistic == "G" else table.sum(), freedom)
            trusted = False
            if norming:
                scale, shift = norming
                value = scale * math.sqrt(largest) - shift
                asymptotic = limits.gumbel_tail(value)
                trusted = not self._is_sparse(filled) and self._keeps_level(filled, (critical + shift) / scale)
        simulate = self.method == "simulated" or (self.method == "auto" and not trusted)
        p_value = self._simulated_p_value(_coarsened(filled), report) if simulate else asymptotic
        if p_value is None:
            return None
        return MultinomialStep(
            start=start,
            end=end,
            change_index=start + split,
            statistic=value,
            max_divergence=self._largest(table, False)[0] if self.statistic == "W" else largest,
            p_value=p_value,
            method="simulated" if simulate else "asymptotic",
            asymptotic_p_value=asymptotic,
            asymptotic_critical_value=critical,
            significant=p_value <= self.alpha,
        )

    def _largest(self, table: np.ndarray, weighted: bool) -> tuple[float, int]:
        largest, splits = best_splits(table[None], self.lam, weighted)
        if not math.isfinite(largest[0]):
            raise InputError(f"the statistic overflows at lambda {self.lam:g}; choose one nearer to 0", "lambda")
        return float(largest[0]), int(splits[0])

    def _is_sparse(self, table: np.ndarray) -> bool:
        """Whether single counts can move the statistic so far that no limit law describes it."""
        rarest = table.sum(axis=0).min()
        if rarest < 20 or abs(self.lam) > 3:
            return True
        if self.lam == 0 or (self.statistic == "W" and -0.5 <= self.lam <= 2):
            return False
        expected_at_an_end = min(table[0].sum(), table[-1].sum()) * rarest / table.sum()
        return bool(expected_at_an_end < (1 if -0.5 <= self.lam <= 2 else 10))

    def _keeps_level(self, table: np.ndarray, critical_root: float) -> bool:
        """The Gumbel law is conservative with few categories, and rejects nearly always with many."""
        fractions = np.cumsum(table.sum(axis=1))[:-1] / table.sum()
        return limits.divergence_tail(max(critical_root, 0) ** 2, table.shape[1] - 1, fractions) <= self.alpha

    def _simulated_p_value(self, table: np.ndarray, report: Callable[[float], None]) -> float:
        """Deal the counts out again with the same row and category totals, which makes the test exact.

        Stopping at a fixed number of exceedances keeps the p-value valid, and spares most of the work on null data.
        """
        observed, _ = self._largest(table, self.statistic == "W")
        law = stats.random_table(table.sum(axis=1).astype(np.int64), table.sum(axis=0).astype(np.int64))
        done = exceedances = 0
        while done < self.simulations:
            size = min(self.simulations - done, max(_CELLS_AT_ONCE // table.size, 1), 250)
            tables = np.ascontiguousarray(law.rvs(size, random_state=self.generator), dtype=np.float64)
            largest, _ = best_splits(tables, self.lam, self.statistic == "W")
            reached = np.flatnonzero(largest >= observed * (1 - 1e-12))
            if exceedances + len(reached) >= _ENOUGH_EXCEEDANCES:
                return _ENOUGH_EXCEEDANCES / (done + int(reached[_ENOUGH_EXCEEDANCES - exceedances - 1]) + 1)
            done, exceedances = done + size, exceedances + len(reached)
            report(done / self.simulations)
        return (exceedances + 1) / (self.simulations + 1)


def _coarsened(table: np.ndarray) -> np.ndarray:
    """A long table with its rows merged, least so near the ends, where G looks hardest.

    The observed and the simulated statistic are then both the largest over fewer splits, so the test stays exact.
    """
    rows = len(table)
    if rows <= _MOST_SIMULATED_ROWS:
        return table
    near = np.geomspace(1, rows // 2, _MOST_SIMULATED_ROWS // 4).astype(int)
    even = np.linspace(0, rows, _MOST_SIMULATED_ROWS // 2, endpoint=False).astype(int)
    return np.add.reduceat(table, np.unique(np.concatenate([even, near, rows - near])))

"""T of eq. (5) in Batsidis, Horváth, Martín, Pardo and Zografos, "Change Point for Multinomial Data using
Phi-divergence Test Statistics", for each candidate change time, on a scale that is the same for all streams.

T is divided by the stream's dispersion, and then replaced by the exponent of Chernoff's bound on the χ² tail.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from detectors.jit import inline, kernel, vectorized
from detectors.online.methods.categorical import dispersion
from detectors.online.methods.categorical.tally import CELLS, GENERATION, HORIZON, SLOTS
from detectors.online.numerics.divergence import phi_statistic

REVIEW = 32  # Observations between estimates of the dispersion and the degrees of freedom.
LEAST_EXPECTED = 5.0  # In smaller cells only the likelihood ratio (λ = 0) keeps a χ² tail.
LARGEST_ROW = 1e9
SINGLE_LABEL_HANDICAP = 1.0
X_LOG_X = xlogy(np.arange(2.0 * GENERATION + 1), np.arange(2.0 * GENERATION + 1))
LAG_LEVEL = np.ceil(np.log2(np.arange(HORIZON + 1).clip(1))).astype(np.uint8)


class Settings(NamedTuple):
    lam: float
    warmup: int
    corrects: bool  # For dispersion and outlying rows.


@inline
def _split(before: float, total: float) -> float:
    """a log a + b log b − (a + b) log(a + b) for whole numbers. At λ = 0, T/2 is a sum of such terms."""
    return float(X_LOG_X[np.uint32(before)] + X_LOG_X[np.uint32(total - before)] - X_LOG_X[np.uint32(total)])


@inline
def _evidence(divergence: float, freedom: float, best: float) -> float:
    """The larger of `best` and the exponent. log x ≥ 2(x − 1)/(x + 1) spares most logarithms."""
    excess = divergence - freedom
    if excess <= 0.0 or excess**2 <= 2.0 * best * (divergence + freedom):
        return best
    return max(best, 0.5 * (excess - freedom * math.log(divergence / freedom)))


@inline
def _slot(tau: int) -> int:
    """A candidate whose τ is an odd multiple of 2^k keeps its slot for 4·2^k observations, HORIZON at most."""
    level = 0
    while level < 8 and (tau >> level) & 1 == 0:
        level += 1
    return 2 * level + ((tau >> (level + 1)) & 1 if level < 8 else (tau >> 8) & 3)


@kernel
def candidates_after(seen: int) -> np.ndarray:
    taus = np.zeros(SLOTS, np.int64)
    for tau in range(max(seen - HORIZON, 0) + 1, seen + 1):
        taus[_slot(tau)] = tau
    return taus


@inline
def _admit(tally: Any) -> None:
    k = _slot(tally.seen)
    tally.taus[k], tally.before_size[k], tally.cell_terms[k] = tally.seen, tally.size, 0.0
    tally.dispersions[k] = tally.dispersion
    for j in range(CELLS):
        tally.before[k, j] = tally.total[j]


@kernel
def _forget_a_generation(tally: Any, labels: bool) -> None:
    tally.size = 0.0
    for k in range(SLOTS):
        tally.before_size[k] = tally.cell_terms[k] = 0.0
    for j in range(tally.cells):
        tally.total[j] = max(tally.total[j] - tally.last_generation[j], 0.0)
        tally.size += tally.total[j]
        for k in range(SLOTS):
            tally.before[k, j] = max(tally.before[k, j] - tally.last_generation[j], 0.0)
            tally.before_size[k] += tally.before[k, j]
            tally.cell_terms[k] += _split(tally.before[k, j], tally.total[j]) if labels else 0.0
        tally.last_generation[j] = tally.total[j]


@kernel
def _review(tally: Any, settings: Settings) -> None:
    tally.dispersion = dispersion.estimate(tally) if settings.corrects else 1.0
    if tally.seen <= settings.warmup:
        for k in range(SLOTS):
            tally.dispersions[k] = tally.dispersion
    rows = tally.seen if tally.seen < GENERATION else GENERATION + tally.seen % GENERATION
    for level in range(len(tally.freedom)):
        freedom = -1.0
        for j in range(tally.cells):
            # A rare label seldom adds to T, and one that is expected a few times adds more than χ² has it.
            # Each that was seen just once stands for another that is still to come (Good and Turing).
            expected = tally.total[j] / rows * (1 << level)
            freedom += min(1.0, 1.2 * math.sqrt(math.sqrt(expected))) * (2.0 if tally.total[j] == 1.0 else 1.0)
            freedom += 0.15 if 0.5 < expected / tally.dispersion < 8.0 else 0.0
        tally.freedom[level] = max(freedom, 1.0)


@inline
def _finish(tally: Any, settings: Settings, labels: bool) -> None:
    """Close the observation, after its statistic: what it teaches must not discount its own evidence."""
    dispersion.close_blocks(tally, 1 if labels else 0)
    if tally.seen % GENERATION == 0:
        _forget_a_generation(tally, labels)
    if tally.seen % REVIEW == 0 or tally.seen == settings.warmup or tally.seen == 8:
        _review(tally, settings)
    _admit(tally)


@kernel
def _divergence(tally: Any, k: int, lam: float) -> float:
    smaller_side = min(tally.before_size[k], tally.size - tally.before_size[k]) / tally.size
    for j in range(tally.cells if lam != 0.0 else 0):
        if 0.0 < tally.total[j] * smaller_side < LEAST_EXPECTED * tally.dispersions[k]:
            lam = 0.0
    return phi_statistic(tally.before[k, : tally.cells], tally.total[: tally.cells], lam)


@kernel
def scan_labels(
    tallies: np.ndarray, settings: Settings, cells: np.ndarray, threshold: float, statistics: np.ndarray
) -> int:
    """Only one cell moves in a tick, so T at λ = 0 is kept up in constant time.

    That cell is also tested against all others pooled, which finds a surge of one label among many far sooner.
    """
    tally = tallies[0]
    for row in range(len(cells)):
        j = cells[row]
        tally.cells = max(tally.cells, j + 1)
        if tally.seen > 0:
            tally.visits[tally.previous] += 1.0
            tally.exits[tally.previous] += j != tally.previous
        tally.previous = j
        tally.open_blocks[1, j] += 1.0
        tally.total[j] += 1.0
        tally.size += 1.0
        tally.seen += 1
        total, size, best = tally.total[j], tally.size, 0.0
        handicap = SINGLE_LABEL_HANDICAP + math.log(tally.cells)
        for k in range(SLOTS):
            if tally.taus[k] == 0:
                continue
            before, before_size, lag = tally.before[k, j], tally.before_size[k], tally.seen - tally.taus[k]
            own = _split(before, total)
            tally.cell_terms[k] += own - _split(before, total - 1.0)
            if tally.seen > settings.warmup:
                sides = _split(before_size, size)
                divergence = (
                    _divergence(tally, k, settings.lam) if settings.lam else 2.0 * (tally.cell_terms[k] - sides)
                )
                alone = (own + _split(before_size - before, size - total) - sides) / tally.dispersions[k] - handicap
                evidence = _evidence(divergence / tally.dispersions[k], tally.freedom[LAG_LEVEL[lag]], max(best, alone))
                if evidence > best:
                    best, tally.best_lag = evidence, lag
        statistics[row] = best
        if best > threshold:
            return row
        _finish(tally, settings, True)
    return -1


@kernel
def _row_weight(tally: Any, settings: Settings, counts: np.ndarray, pooled: np.ndarray) -> float:
    """Below 1 for a row much larger than usual, or so far off that it could raise an alarm alone."""
    size = 0.0
    for j in range(len(counts)):
        size += counts[j]
    weight = min(1.0, LARGEST_ROW / size)
    if settings.corrects:
        tally.log_row_size += (math.log(size) - tally.log_row_size) / min(tally.seen + 1, 256)
        weight = min(weight, 1.5 * math.exp(tally.log_row_size) / size)
    if settings.corrects and tally.seen >= 8:
        freedom = tally.freedom[0]
        most = tally.dispersion * (freedom + 3.0 * math.sqrt(2.0 * freedom) + 4.0)
        for _ in range(4):  # T is not quite proportional to the weight.
            for j in range(len(counts)):
                pooled[j] = tally.total[j] + weight * counts[j]
            divergence = phi_statistic(tally.total[: len(counts)], pooled, 0.0)
            if divergence < 1.1 * most:
                break
            weight *= most / divergence
    return weight


@vectorized
def _bound(tally: Any, k: int, bounds: np.ndarray) -> float:
    """A close upper bound on T at λ = 0 that needs no logarithms. Each cell's part of T/2 goes into `bounds`."""
    share, total = tally.before_size[k] / tally.size, 0.0
    for j in range(len(bounds)):
        expected = share * tally.total[j]
        gap = tally.before[k, j] - expected
        left = 2.0 * expected + (gap if gap < 0.0 else 0.0)
        right = 2.0 * (tally.total[j] - expected) - (gap if gap > 0.0 else 0.0)
        bounds[j] = gap * gap * (left + right) / (left * right + 1e-200)
        total += bounds[j]
    return 2.0 * total


@kernel
def _alone(tally: Any, k: int, j: int, pair: np.ndarray) -> float:
    """T/2 at λ = 0 for cell j against all others pooled."""
    pair[0, 0], pair[0, 1] = tally.before[k, j], tally.before_size[k] - tally.before[k, j]
    pair[1, 0], pair[1, 1] = tally.total[j], tally.size - tally.total[j]
    return 0.5 * phi_statistic(pair[0], pair[1], 0.0)


@kernel
def scan_counts(
    tallies: np.ndarray, settings: Settings, rows: np.ndarray, threshold: float, statistics: np.ndarray
) -> int:
    tally = tallies[0]
    tally.cells = rows.shape[1]
    pooled, bounds, pair = np.empty(tally.cells), np.empty(tally.cells), np.empty((2, 2))
    handicap = SINGLE_LABEL_HANDICAP + math.log(tally.cells)
    for row in range(len(rows)):
        weight = _row_weight(tally, settings, rows[row], pooled)
        tally.size = 0.0
        for j in range(tally.cells):
            tally.total[j] += weight * rows[row, j]
            tally.open_blocks[0, j] += weight * rows[row, j]
            tally.size += tally.total[j]
        tally.seen += 1
        best = 0.0
        for k in range(SLOTS if tally.seen > settings.warmup else 0):
            if tally.taus[k] == 0 or not 0.0 < tally.before_size[k] < tally.size:
                continue
            lag, dispersion_then = tally.seen - tally.taus[k], tally.dispersions[k]
            freedom, evidence = tally.freedom[LAG_LEVEL[lag]], best
            bound = _bound(tally, k, bounds) / dispersion_then
            if settings.lam or _evidence(bound, freedom, best) > best:
                evidence = _evidence(_divergence(tally, k, settings.lam) / dispersion_then, freedom, best)
            for j in range(tally.cells if 0.5 * bound - handicap > evidence else 0):
                # The other cells, pooled, add at most 2p/(1 − p) times the bound of a cell with the share p.
                needed = (evidence + handicap) * dispersion_then
                if bounds[j] * (tally.size + tally.total[j]) > needed * (tally.size - tally.total[j]):
                    evidence = max(evidence, _alone(tally, k, j, pair) / dispersion_then - handicap)
            if evidence > best:
                best, tally.best_lag = evidence, lag
        statistics[row] = best
        if best > threshold:
            return row
        _finish(tally, settings, False)
    return -1

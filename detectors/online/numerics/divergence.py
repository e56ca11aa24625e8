"""The φ-divergence statistic for the Cressie–Read family: eq. (5) of Batsidis, Martín, Pardo and Zografos."""

import math

import numpy as np

from detectors.jit import inline, kernel


@inline
def _cell(observed: float, expected: float, lam: float) -> float:
    """expected · φ_λ(observed / expected), written so that it stays accurate near λ = 0 and λ = −1."""
    if lam == 1.0:
        return (observed - expected) ** 2 / (2.0 * expected)
    if observed <= 0.0:
        if lam > -1.0:
            return expected / (lam + 1.0)
        # φ_λ(0) is infinite here, so one empty cell would decide the test.
        observed = 0.5 * min(1.0, expected)
    log_ratio = math.log(observed / expected)
    if lam > -0.5:
        power = log_ratio if lam == 0.0 else math.expm1(lam * log_ratio) / lam
        return (observed * power - (observed - expected)) / (lam + 1.0)
    power = log_ratio if lam == -1.0 else math.expm1((lam + 1.0) * log_ratio) / (lam + 1.0)
    return (expected * power - (observed - expected)) / lam


@inline
def phi_statistic(part: np.ndarray, total: np.ndarray, lam: float) -> float:
    """T of eq. (5): how far the counts in `part`, and the rest of `total`, are from having the same shares.

    Categories without counts are left out, and T is 0 if either side has none.
    """
    part_size = 0.0
    total_size = 0.0
    for j in range(len(total)):
        part_size += part[j]
        total_size += total[j]
    if part_size <= 0.0 or part_size >= total_size:
        return 0.0
    divergence = 0.0
    for j in range(len(total)):
        if total[j] > 0.0:
            share = total[j] / total_size
            divergence += _cell(part[j], part_size * share, lam)
            divergence += _cell(total[j] - part[j], (total_size - part_size) * share, lam)
    return max(2.0 * divergence, 0.0)


@kernel
def best_splits(tables: np.ndarray, lam: float, weighted: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each table of rows of counts, the largest T over its splits and the number of rows before that split.

    With `weighted`, T is multiplied by N_k · M_k / N_K², which gives W of eq. (8).
    """
    count, rows, categories = tables.shape
    largest = np.empty(count)
    splits = np.empty(count, np.int64)
    total = np.empty(categories)
    part = np.empty(categories)
    for table in range(count):
        size = 0.0
        for j in range(categories):
            total[j] = part[j] = 0.0
        for k in range(rows):
            for j in range(categories):
                total[j] += tables[table, k, j]
                size += tables[table, k, j]
        largest[table], splits[table] = -1.0, 1
        before = 0.0
        for k in range(rows - 1):
            for j in range(categories):
                part[j] += tables[table, k, j]
                before += tables[table, k, j]
            value = phi_statistic(part, total, lam)
            if weighted:
                value *= before / size * (size - before) / size
            if value > largest[table]:
                largest[table], splits[table] = value, k + 1
    return largest, splits

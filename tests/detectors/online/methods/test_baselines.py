"""`kl`, `mmd` and `cusum` against their plain definitions."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist

import detectors
from detectors.online.methods.kl import kliep

RAW = {"preprocess": "none", "threshold": 1e9, "period": None}


def shifting(seed, length, dimensions):
    rows = np.random.default_rng(seed).normal(size=(length, dimensions))
    rows[-15:] += 1.5
    return rows


def gaussian(a, b, bandwidth):
    return np.exp(-cdist(a, b, "sqeuclidean") / (2 * bandwidth**2))


def kliep_by_solver(gram, means):
    n = len(gram)
    found = minimize(
        lambda alpha: -np.log(gram @ alpha + 1e-300).sum(),
        1 / (n * means),
        jac=lambda alpha: -gram.T @ (1 / (gram @ alpha + 1e-300)),
        bounds=[(0, None)] * n,
        constraints={"type": "eq", "fun": lambda alpha: alpha @ means - 1, "jac": lambda alpha: means},
        method="SLSQP",
        options={"ftol": 1e-11, "maxiter": 1000},
    )
    assert found.success
    return -found.fun


@pytest.mark.parametrize(("dimensions", "bandwidth"), [(1, 0.4), (1, 2.0), (3, 1.0)])
def test_kl_matches_a_general_convex_solver(dimensions, bandwidth):
    rows = shifting(dimensions, 150, dimensions)
    detector = detectors.Kl(dimensions, window=16, reference=50, bandwidth=bandwidth, warmup=20, **RAW)
    statistics = detector.trace(rows)[1]
    for t in (24, 40, 90, 140, 150):
        estimates = []
        for n in (n for n in (8, 11, 16) if t >= 2 * n):
            test, reference = rows[t - n : t], rows[max(t - n - 50, 0) : t - n]
            m = len(reference)
            means = np.maximum(gaussian(test, reference, bandwidth).sum(axis=1), 0.1) / m
            estimates.append(m / (n + m) * kliep_by_solver(gaussian(test, test, bandwidth), means))
        assert statistics[t - 1] == pytest.approx(max(*estimates, 0), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_kliep_is_solved_from_nothing_also_with_equal_and_distant_points(seed):
    generator = np.random.default_rng(seed)
    points = generator.standard_t(1.5, (30, 1)).round()
    gram, means = gaussian(points, points, 0.7), generator.uniform(0.05, 0.5, 30)
    alpha = np.zeros(30)
    assert kliep.maximize(gram, means, alpha, -np.inf) == pytest.approx(kliep_by_solver(gram, means), abs=1e-3)
    assert alpha @ means == pytest.approx(1, abs=1e-2)


def test_the_automatic_bandwidth_follows_the_median_distance():
    values = 1e-6 * shifting(0, 200, 1)
    bandwidth = detectors.Kl.bandwidth_share * np.median(pdist(values[:101]))
    given, found = (detectors.Kl(bandwidth=choice, **RAW).trace(values)[1] for choice in (bandwidth, None))
    np.testing.assert_allclose(found, given, atol=1e-3)
    assert found.max() > 5


def off_diagonal_mean(matrix):
    return (matrix.sum() - np.trace(matrix)) / (len(matrix) * (len(matrix) - 1))


def centred_variance(gram):
    """Székely and Rizzo's U-centring."""
    n, gram = len(gram), gram - np.eye(len(gram))
    centred = gram - (gram.sum(0) + gram.sum(1)[:, None]) / (n - 2) + gram.sum() / ((n - 1) * (n - 2))
    return ((centred**2).sum() - (centred.diagonal() ** 2).sum()) / (n * (n - 3))


@pytest.mark.parametrize("dimensions", [1, 4])
def test_mmd_matches_its_formula(dimensions):
    rows = shifting(7, 135, dimensions)
    detector = detectors.Mmd(dimensions, window=16, reference=40, bandwidth=1.3, warmup=89, **RAW)
    statistics = detector.trace(rows[:-1])[1]
    variance = centred_variance(gaussian(rows[34:90], rows[34:90], 1.3))  # Estimated when watching begins.
    for t in range(90, 135):
        scores = [0.0]
        for n in (4, 6, 8, 11, 16):
            x, y, m = rows[t - n : t], rows[t - n - 40 : t - n], 40
            within = off_diagonal_mean(gaussian(x, x, 1.3)) + off_diagonal_mean(gaussian(y, y, 1.3))
            spread = 2 * variance * (1 / (n * (n - 1)) + 1 / (m * (m - 1)) + 2 / (n * m))
            scores.append((within - 2 * gaussian(x, y, 1.3).mean()) / np.sqrt(spread))
        assert statistics[t - 1] == pytest.approx(max(scores), abs=1e-8)
    assert statistics[-1] > 5


def test_mmd_tries_the_automatic_bandwidth_and_half_of_it():
    values = shifting(3, 500, 2)
    bandwidth = detectors.Mmd.bandwidth_share * np.median(pdist(values[:101]))
    found, wide, narrow = (
        detectors.Mmd(2, bandwidth=b, **RAW).trace(values)[1] for b in (None, bandwidth, bandwidth / 2)
    )
    np.testing.assert_allclose(found, np.maximum(wide, narrow), atol=1e-8)


def test_mmd_has_unit_variance_while_nothing_changes():
    values = np.random.default_rng(0).exponential(size=60_000)
    statistics = detectors.Mmd(window=4, bandwidth=0.7, **RAW).trace(values)[1][500:]
    # The statistic is the positive part of a score that is skewed to the right.
    assert 0.6 < np.mean(statistics**2) < 0.9


def test_cusum_matches_its_formula():
    values = shifting(1, 1300, 1)[:, 0] + 1e6
    statistics = detectors.Cusum(warmup=1, **RAW).trace(values)[1]
    for t in (3, 10, 257, 300, 513, 514, 700, 1026, 1300):
        x = values[max(t - 512, 0) : t] - 1e6
        n = len(x)
        z = [abs(x[:k].mean() - x[k:].mean()) * np.sqrt(k * (n - k) / n) for k in range(max(n - 256, 1), n)]
        assert statistics[t - 1] == pytest.approx(max(z) ** 2 / 2, rel=1e-7)


def test_cusum_names_the_dimension_that_moved():
    rows = np.random.default_rng(2).normal(size=(500, 6))
    rows[300:, 4] -= 2
    [alarm] = detectors.Cusum(6).update(rows)
    assert (alarm.dimensions, alarm.kind, alarm.direction) == ((4,), "level", "down")


@pytest.mark.parametrize("method", ["kl", "mmd"])
def test_a_warm_up_shorter_than_two_windows_is_reported_as_longer(method):
    detector = detectors.create({"method": method, "warmup": 1, **RAW})
    values = np.random.default_rng(0).normal(size=40)
    detector.update(values[:3])
    assert detector.warmup_remaining == {"kl": 12, "mmd": 4}[method]
    assert detector.trace(values[3:])[1].max() > 0
    assert detector.warmup_remaining == 0

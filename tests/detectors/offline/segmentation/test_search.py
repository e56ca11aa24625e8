"""Every search against an exhaustive one, whose costs come from scipy's densities."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from detectors.offline.segmentation import dynamic, families, noise, search, segment
from detectors.offline.segmentation.cost import Problem
from detectors.offline.segmentation.pruning import FunctionalPruning

SIZE = 1.7
REALS = st.integers(-3, 3).map(float) | st.integers(-5000, 5000).map(lambda value: value / 100)
COUNTS = st.integers(0, 2) | st.integers(0, 300)
CASES = {
    "gaussian": REALS,
    "gaussian_variance": REALS,
    "trend": REALS,
    "poisson": COUNTS,
    "negative_binomial": COUNTS,
    "exponential": st.sampled_from([1.0, 2.0]) | st.floats(1e-4, 1e4),
    "categorical": st.integers(0, 3),
    "categorical of two": st.integers(0, 1),
}


def run_cost(family, values, times, scale):
    values, times = values[~np.isnan(values)], times[~np.isnan(values)]
    if not len(values):
        return 0.0
    mean = values.mean()
    match family:
        case "gaussian":
            return -stats.norm.logpdf(values, mean, scale).sum()
        case "trend":
            line = np.polyval(np.polyfit(times, values, 1), times) if len(values) > 2 else values
            return -stats.norm.logpdf(values, line, scale).sum()
        case "gaussian_variance":
            return len(values) * stats.norm.entropy(scale=np.hypot(values.std(), scale))
        case "poisson":
            return -stats.poisson.logpmf(values, mean).sum()
        case "negative_binomial":
            return -stats.nbinom.logpmf(values, SIZE, SIZE / (SIZE + mean)).sum()
        case "exponential":
            return -stats.expon.logpdf(values, scale=mean).sum()
    return len(values) * stats.entropy(np.unique(values, return_counts=True)[1])


def check_against_exhaustive_search(family, table, min_length, penalty):
    options = {"min_length": min_length, "dispersion": SIZE if family == "negative_binomial" else None}
    rows = np.flatnonzero(~np.isnan(table).all(axis=1))
    curve = segment(table, family, len(rows), penalty=penalty, **options)
    direct = segment(table, family, penalty=penalty, **options)
    scales = [parameters.get("sigma") for parameters in segment(table, family, 1, **options).segments[0].parameters]
    if family == "gaussian_variance":
        scales = [noise.resolution(column[~np.isnan(column)]) for column in table.T]
    if any(scale is not None and scale < 1e-6 for scale in scales):
        # Without noise, the reference's rounding errors would be its cost.
        return

    @cache
    def cost(start, stop):
        part = rows[start:stop]
        return sum(run_cost(family, table[part, j], part, scale) for j, scale in enumerate(scales))

    def total(cuts):
        runs = list(pairwise([0, *cuts, len(rows)]))
        return sum(cost(*run) if run[1] - run[0] >= min_length else np.inf for run in runs)

    best = [min(map(total, combinations(range(1, len(rows)), k))) for k in range(len(rows) // min_length)]
    assert curve.exact and direct.exact
    assert [partition.cost for partition in curve.curve] == pytest.approx(best, abs=1e-6)
    assert [total(rows.searchsorted(part.change_points)) for part in curve.curve] == pytest.approx(best, abs=1e-6)
    least = min(cost + penalty * k for k, cost in enumerate(best))
    for result in curve, direct:
        assert total(rows.searchsorted(result.change_points)) == pytest.approx(result.cost, abs=1e-6)
        assert result.cost + penalty * len(result.change_points) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("case", CASES)
@settings(derandomize=True, deadline=None, max_examples=40)
@given(data=st.data(), min_length=st.integers(1, 3), penalty=st.floats(0, 5))
def test_one_column_equals_exhaustive_search(case, data, min_length, penalty):
    values = data.draw(st.lists(CASES[case], min_size=3, max_size=10))
    check_against_exhaustive_search(case.split()[0], np.array(values, float)[:, None], min_length, penalty)


@pytest.mark.parametrize("case", CASES)
@settings(derandomize=True, deadline=None, max_examples=12)
@given(data=st.data(), min_length=st.integers(1, 3), penalty=st.floats(0, 5))
def test_columns_with_gaps_equal_exhaustive_search(case, data, min_length, penalty):
    whole, cell = CASES[case], CASES[case] | st.just(np.nan)
    rows = data.draw(st.lists(st.tuples(whole, whole), min_size=3, max_size=3))
    rows += data.draw(st.lists(st.tuples(cell, cell), max_size=6))
    table = np.array(data.draw(st.permutations(rows)), float)
    check_against_exhaustive_search(case.split()[0], table, min_length, penalty)


def ignore(share):
    pass


@pytest.mark.parametrize("min_length", [1, 2, 7])
@pytest.mark.parametrize("shape", ["steps", "ramp", "flat"])
def test_pruning_equals_plain_dynamic_programming_on_longer_series(shape, min_length):
    rng = np.random.default_rng(min_length)
    level = {
        "steps": np.repeat(rng.choice([0.02, 1, 3, 1e4], 8), 30),
        "ramp": np.linspace(0.1, 50, 240),
        "flat": np.full(240, 0.3),
    }[shape]
    counts = rng.poisson(level).astype(float)
    for cost in (
        families.Gaussian(rng.normal(level), 1.0),
        families.Gaussian(level, 1.0),
        families.Poisson(counts),
        families.NegativeBinomial(counts, 0.3),
        families.Exponential(rng.exponential(level) ** 3),
        families.Categorical(1.0 * (rng.random(240) < level)),
    ):
        blocks = Problem([cost], 240, min_length).blocks()
        pruning = FunctionalPruning(cost.one_parameter(), 1.0, min_length, np.inf)
        plain = [found.cost for found in dynamic.by_count(blocks, min_length, 34, ignore)]
        assert [found.cost for found in pruning.by_count(34, ignore)] == pytest.approx(plain, abs=1e-6, rel=1e-13)
        least = min(cost + 40 * k for k, cost in enumerate(plain))
        for found in pruning.by_penalty(40.0), *dynamic.by_penalty(blocks, min_length, [40.0], ignore):
            assert found.cost + 40 * (len(found.edges) - 2) == pytest.approx(least, abs=1e-6, rel=1e-13)


@pytest.mark.parametrize("family", ["trend", "gaussian_variance", "categorical", "poisson"])
def test_hybrid_finds_the_optimum_of_real_changes(family):
    rng = np.random.default_rng(3)
    level = np.repeat([1, 4, 1, 30, 1, 3], [400, 300, 500, 8, 392, 400])
    values = rng.poisson(level) if family in ("categorical", "poisson") else rng.normal(level, np.sqrt(level))
    exact, hybrid = (segment(values, family, 12, segments=6, exact=choice) for choice in (True, False))
    assert (hybrid.search, hybrid.exact, exact.exact) == ("hybrid", False, True)
    assert hybrid.change_points == exact.change_points
    for ours, best in zip(hybrid.curve, exact.curve, strict=True):
        assert best.cost - 1e-6 <= ours.cost <= best.cost + 0.005 * abs(best.cost)
    priced = [segment(values, family, penalty=30, exact=choice).change_points for choice in (True, False)]
    assert priced[0] == priced[1]


def test_hybrid_finds_a_short_segment_in_a_long_series():
    values = np.random.default_rng(0).normal(size=(60_000, 2))
    values[31_007:31_013] += 5
    result = segment(values, "gaussian")
    assert (result.search, result.change_points) == ("hybrid", [31_007, 31_013])


def test_pruning_gives_way_on_a_ramp_unless_exactness_is_asked_for(monkeypatch):
    monkeypatch.setattr(search, "SPARE_PIECES", 0)
    monkeypatch.setattr(search, "AFFORDABLE_PAIRS", 0)
    ramp = np.arange(2000.0)
    assert segment(ramp, "gaussian", segments=4, exact=True).search == "functional_pruning"
    result = segment(ramp, "gaussian", segments=4)
    assert result.search == "hybrid"
    assert result.change_points == [500, 1000, 1500]


@pytest.mark.parametrize("family", ["gaussian", "poisson", "exponential"])
def test_equal_values_are_pruned(family, monkeypatch):
    monkeypatch.setattr(search, "SPARE_PIECES", 0)
    result = segment(np.repeat([3.0, 7.0, 3.0], 5000), family)
    assert (result.search, result.change_points) == ("functional_pruning", [5000, 10_000])


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("family", ["gaussian", "trend", "gaussian_variance"])
def test_a_huge_step_does_not_hide_a_small_one(family, exact):
    values = np.random.default_rng(1).normal(size=900) + np.repeat([0, 1e10, 1e10 + 8], 300)
    assert segment(values, family, exact=exact, min_length=5).change_points == [300, 600]

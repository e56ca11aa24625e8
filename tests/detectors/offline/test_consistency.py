import dataclasses
import itertools
import json
import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.papers.batch_tests import CONSISTENCY_NULLS, consistency_p_values
from detectors import InputError, consistency_test
from detectors.offline.consistency.resampling import removal_law


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize("name", ["Gaussian", "exponential", "labels"])
def test_it_keeps_its_level(name):
    p_values = consistency_p_values(CONSISTENCY_NULLS[name], 500, 60, 2000, np.random.default_rng(1))
    assert 0.035 <= np.mean(p_values <= 0.05) <= 0.065


def test_the_correction_gives_the_exact_gaussian_law():
    n, k, reference = 500, 100, noise(500)
    law = removal_law(reference, k, 100_000, np.random.default_rng(2), None)
    exact = stats.norm.cdf(law.draws, scale=reference.std(ddof=1) * math.sqrt(k / (n * (n + k))))
    uncorrected = np.arange(len(exact)) / len(exact)
    assert np.abs(law.below - exact).max() < 0.006 < 0.04 < np.abs(uncorrected - exact).max()


def test_the_law_has_the_skew_of_new_observations_and_is_monotone():
    generator = np.random.default_rng(3)
    law = removal_law(generator.exponential(size=5000), 15, 20_000, generator, None)
    moves = 15 / 5015 * (generator.gamma(15, 1 / 15, 200_000) - generator.gamma(5000, 1 / 5000, 200_000))
    assert law.acceptance(0.05) == pytest.approx(np.quantile(moves, [0.025, 0.975]), rel=0.08)
    law = removal_law(generator.exponential(size=100), 25, 20_000, generator, None)
    for tail in (law.below, law.above[::-1]):
        assert np.all(np.diff(tail) >= 0)
        assert 0 < tail[0] < tail[-1] <= 1


@pytest.mark.parametrize(
    ("reference", "batch"), [([1, 0, 2, 1, 0, 3, 1], [4, 2, 3]), ([4, 2, 3], [1, 0, 2, 1, 0, 3, 1])]
)
def test_the_permutation_p_value_matches_exhaustive_enumeration(reference, batch):
    sums = np.array([sum(subset) for subset in itertools.combinations(reference + batch, len(batch))])
    exact = 2 * min(np.mean(sums >= sum(batch)), np.mean(sums <= sum(batch)))
    result = consistency_test(reference, batch, resamples=200_000)
    assert result.method == "permutation"
    assert result.p_value == pytest.approx(exact, abs=0.003)


def test_the_critical_region_agrees_with_the_p_value():
    reference, batch = noise(400), noise(50, 1)
    verdicts = set()
    for shift in np.linspace(-0.8, 0.8, 33):
        result = consistency_test(reference, batch + shift, resamples=999)
        assert result.statistic == pytest.approx(np.append(reference, batch + shift).mean() - reference.mean())
        assert result.consistent == (result.critical_region.below <= result.statistic <= result.critical_region.above)
        assert (result.method, result.warnings) == ("edgeworth", ())
        verdicts.add(result.consistent)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("reference", "batch", "cause"),
    [
        (np.round(noise(500) * 2), np.round(noise(60, 1) * 2), "lattice"),
        (np.resize([0.0, 0.2, 0.5], 500), np.resize([0.0, 0.2, 0.5], 60), "lattice"),
        (np.resize([0, 1, math.pi], 500), np.resize([0, 1, math.pi], 30), "discrete"),
        (noise(200), noise(200, 1), "too large"),
        (noise(500), noise(3, 1), "too small for the expansion"),
        (noise(60), noise(12, 1), "too small to resample"),
        (np.append(noise(499), 50), noise(60, 1), "moments"),
        (np.ones(500), np.ones(60), "constant"),
    ],
)
def test_it_says_where_the_theory_ends_and_permutes(reference, batch, cause):
    result = consistency_test(reference, batch, resamples=199)
    assert result.method == "permutation"
    assert cause in result.warnings[0]
    json.dumps(dataclasses.asdict(result), allow_nan=False)


def test_a_constant_is_consistent_with_itself_only():
    assert consistency_test([0.1] * 300, [0.1] * 30).p_value == 1
    assert not consistency_test([0.1] * 300, [0.2] * 30).consistent


def test_dependence_is_pointed_out():
    assert "correlated" in consistency_test(noise(500).cumsum(), noise(60), resamples=99).warnings[-1]


@pytest.mark.parametrize(("scale", "offset"), [(1e-140, 0), (1e140, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    reference, batch = noise(300), noise(40, 1) + 0.2
    plain = consistency_test(reference, batch)
    assert consistency_test(reference * scale + offset, batch * scale + offset).p_value == pytest.approx(plain.p_value)


def test_the_seed_decides_and_missing_values_are_left_out():
    reference, batch = noise(300).tolist(), noise(40, 1).tolist()
    plain = consistency_test(reference, batch, seed=7)
    assert consistency_test([None, *reference], [*batch, math.nan], seed=7) == plain
    assert consistency_test(reference, batch, seed=8).p_value != plain.p_value


def test_labels_enter_by_their_likelihood():
    generator = np.random.default_rng(4)
    reference = generator.choice(list("abc"), 500, p=[0.7, 0.2, 0.1]).tolist()
    result = consistency_test(reference, generator.choice(list("abc"), 60, p=[0.3, 0.3, 0.4]).tolist())
    assert (result.consistent, result.scale) == (False, "log_likelihood")
    assert result.reference_mean == pytest.approx(-stats.entropy([0.7, 0.2, 0.1]), abs=0.08)
    assert not consistency_test(reference, ["a"] * 45 + ["never seen"] * 15).consistent


def test_a_change_of_shares_that_the_likelihood_misses_is_pointed_out():
    result = consistency_test(list("acgt") * 200, ["a"] * 60)
    assert result.consistent
    assert "multinomial" in result.warnings[-1]


@pytest.mark.parametrize(
    ("reference", "batch", "options", "field"),
    [
        ([1], [1], {}, "reference"),
        ([1, 2], [None], {}, "batch"),
        ([1, 2, math.inf], [1], {}, "reference[2]"),
        ([1, 2], [1, "a"], {}, "batch[1]"),
        (["a", "b"], [1.5], {}, "batch[0]"),
        ([[1, 2], [3, 4]], [1], {}, "reference"),
        ([1, 2], [1, 2, 3], {"method": "edgeworth"}, "method"),
        ([1, 2], [1], {"alpha": 0.001, "resamples": 99}, "resamples"),
        ([1, 2], [1], {"seed": -1}, "seed"),
    ],
)
def test_bad_input_names_its_place(reference, batch, options, field):
    with pytest.raises(InputError) as error:
        consistency_test(reference, batch, **options)
    assert error.value.field == field

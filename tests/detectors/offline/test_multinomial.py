import dataclasses
import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.papers.batch_tests import MULTINOMIAL_NULLS, multinomial_level, null_statistics, standard_errors_off
from benchmarks.papers.multinomial import LEVELS, LINDISFARNE, TABLE_1
from detectors import InputError, multinomial_test
from detectors.offline.multinomial import limits
from detectors.online.numerics.divergence import phi_statistic


def plain_statistic(table, k, lam):
    """Eq. (5) is the power divergence of the 2 × m table of the counts before and after the split."""
    observed = np.array([table[:k].sum(axis=0), table[k:].sum(axis=0)])
    expected = stats.contingency.expected_freq(observed)
    return stats.power_divergence(observed, expected, axis=None, lambda_=lam).statistic


@pytest.mark.parametrize(
    ("problem", "lam", "largest", "split", "w", "w_split", "g", "g_prime"),
    [
        ("singular", 0, 319.823, 18, 68.254, 18, 27.707, 31.926),
        ("singular", 1, 313.791, 18, 66.966, 18, 27.421, 31.588),
        ("singular", 2, 327.089, 18, 69.804, 18, 28.048, 32.329),
        ("plural", 0, 115.480, 18, 27.649, 33, 15.673, 17.305),
        ("plural", 2, 106.489, 33, 26.613, 33, 14.953, 16.479),
        ("both", 0, 413.548, 18, 94.553, 31, 31.842, 37.202),
    ],
)
def test_lindisfarne(problem, lam, largest, split, w, w_split, g, g_prime):
    for statistic, value, index in (("W", w, w_split), ("G", g, split), ("G_prime", g_prime, split)):
        result = multinomial_test(LINDISFARNE[problem], lambda_=lam, statistic=statistic)
        assert result.statistic == pytest.approx(value, abs=0.005)
        assert result.steps[0].max_divergence == pytest.approx(largest, abs=0.005)
        assert result.change_index == index
        assert result.p_value < 1e-6


@pytest.mark.parametrize("lam", [-3, -1, -0.5, 0, 2 / 3, 1, 2, 5])
def test_the_statistic_is_the_power_divergence(lam):
    table = np.random.default_rng(1).integers(1, 30, (9, 4))
    plain = [plain_statistic(table, k, lam) for k in range(1, 9)]
    result = multinomial_test(table, lambda_=lam, statistic="G")
    assert result.steps[0].max_divergence == pytest.approx(max(plain), rel=1e-9)
    assert result.change_index == 1 + np.argmax(plain)


@pytest.mark.parametrize("lam", [0.0, -1.0, -0.5, 1.0])
def test_the_statistic_is_continuous_in_lambda(lam):
    part, total = np.array([3.0, 9.0, 1.0]), np.array([20.0, 15.0, 7.0])
    for step in (-1e-13, 1e-13):
        assert phi_statistic(part, total, lam + step) == pytest.approx(phi_statistic(part, total, lam), rel=1e-9)


@pytest.mark.parametrize(("categories", "rows", "statistic"), [key for key in TABLE_1 if key[1] != 500])
def test_simulated_quantiles_agree_with_table_1(categories, rows, statistic):
    simulated = null_statistics(categories, rows, statistic, 3000, np.random.default_rng(rows))
    for level, printed in zip(LEVELS, TABLE_1[categories, rows, statistic], strict=True):
        assert abs(standard_errors_off(simulated, printed, level)) < 3.5


def test_limit_laws_match_the_printed_quantiles():
    alphas = (0.1, 0.05, 0.01)
    assert [limits.gumbel_critical_value(a) for a in alphas] == pytest.approx([2.943, 3.663, 5.293], abs=1e-3)
    assert limits.gumbel_tail(3.663) == pytest.approx(0.05, abs=1e-4)
    assert [limits.kiefer_critical_value(a, 1) for a in alphas] == pytest.approx([1.498, 1.844, 2.649], abs=1e-3)
    assert [limits.kiefer_critical_value(a, 2) for a in alphas] == pytest.approx([2.114, 2.508, 3.396], abs=1e-3)


@pytest.mark.parametrize("x", [0.2, 1.0, 3.0, 9.0, 12.5, 20.0, 70.0])
def test_kiefer_law_matches_its_closed_forms(x):
    assert limits.kiefer_tail(x, 1) == pytest.approx(stats.kstwobign.sf(math.sqrt(x)), rel=1e-3, abs=0)
    three = 2 * sum((4 * k * k * x - 1) * math.exp(-2 * k * k * x) for k in range(1, 50))
    assert limits.kiefer_tail(x, 3) == pytest.approx(three, rel=0.02, abs=0)


def test_kiefer_law_with_many_categories_matches_simulated_bridges():
    steps, freedom = 400, 30
    walks = np.random.default_rng(2).normal(0, steps**-0.5, (500, steps, freedom)).cumsum(axis=1)
    bridges = walks - np.arange(1, steps + 1)[:, None] / steps * walks[:, -1:]
    # The largest norm on a grid falls short by 0.58 steps' σ (Siegmund's correction).
    largest = (np.linalg.norm(bridges, axis=2).max(axis=1) + 0.5826 * steps**-0.5) ** 2
    assert stats.kstest([limits.kiefer_tail(x, freedom) for x in largest], "uniform").pvalue > 0.01


def test_the_simulated_p_value_matches_exhaustive_enumeration():
    labels = "aaabaabbbb"
    observed = multinomial_test(list(labels)).statistic

    def w(places):
        table = np.array([[1, 0] if i in places else [0, 1] for i in range(10)], dtype=float)
        return max(k * (10 - k) / 100 * phi_statistic(table[:k].sum(0), table.sum(0), 0.0) for k in range(1, 10))

    exact = np.mean([w(places) >= observed - 1e-9 for places in itertools.combinations(range(10), 5)])
    p_values = [multinomial_test(list(labels), method="simulated", seed=seed).p_value for seed in range(20)]
    assert np.mean(p_values) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(("design", "lam"), [("10 rows of 100, 12 categories", 0), ("100 labels, 3 categories", 3)])
def test_auto_keeps_the_level_where_the_limit_law_does_not(design, lam):
    def level(method):
        generator = np.random.default_rng(3)
        return multinomial_level(MULTINOMIAL_NULLS[design], 300, generator, statistic="G", lambda_=lam, method=method)

    assert level("auto") < 0.085 < level("asymptotic")


def test_a_long_table_is_simulated_on_merged_rows_and_loses_little():
    generator = np.random.default_rng(6)
    for table in generator.multinomial(1, [0.5, 0.3, 0.2], size=(5, 20_000)):
        step = multinomial_test(table, method="simulated", simulations=399).steps[0]
        assert step.p_value == pytest.approx(step.asymptotic_p_value, abs=0.12)
    late = multinomial_test(["ok"] * 20_000 + ["error"] * 3, statistic="G", simulations=199)
    assert (late.method, late.change_points) == ("simulated", (20_000,))


def test_binary_segmentation_reports_each_step():
    generator = np.random.default_rng(4)
    shares = [[0.6, 0.3, 0.1]] * 20 + [[0.2, 0.3, 0.5]] * 15 + [[0.2, 0.7, 0.1]] * 10
    fractions = []
    result = multinomial_test(generator.multinomial(80, shares), alpha=0.001, progress=fractions.append)
    assert result.change_points == (20, 35)
    assert [(step.start, step.end, step.significant) for step in result.steps] == [
        (0, 45, True),
        (0, 20, False),
        (20, 45, True),
        (20, 35, False),
        (35, 45, False),
    ]
    assert result.segments[1].shares == pytest.approx((0.2, 0.3, 0.5), abs=0.04)
    assert fractions[-1] == 1
    assert not result.warnings


def test_empty_rows_and_categories_change_only_the_indices():
    table = [[30, 10], [28, 12], [11, 29], [9, 31]]
    padded = [[0, 0, 0], [30, 0, 10], None, [28, 0, 12], [11, 0, 29], [9, 0, 31], [0, 0, 0]]
    plain, result = multinomial_test(table), multinomial_test(padded)
    assert (result.statistic, result.p_value) == pytest.approx((plain.statistic, plain.p_value))
    assert result.change_points == (4,)


def test_labels_are_rows_of_one_count():
    result = multinomial_test(["ok"] * 60 + [None] + ["error", "error", "ok"] * 20)
    assert result.categories == ("error", "ok")
    assert result.change_points == (60,)
    assert result.segments[1].counts == (40, 20)


def test_g_on_three_rows_is_simulated():
    table = [[30, 2], [29, 3], [4, 28]]
    result = multinomial_test(table, statistic="G")
    assert (result.statistic, result.method, result.change_points) == (None, "simulated", (2,))
    with pytest.raises(InputError, match="three rows"):
        multinomial_test(table, statistic="G", method="asymptotic")


def test_an_empty_cell_leaves_a_negative_lambda_finite():
    result = multinomial_test([[20, 0]] * 4 + [[0, 20]] * 4, lambda_=-2)
    assert result.change_points == (4,)
    assert math.isfinite(result.statistic)
    assert "empty cell" in result.warnings[0]


def test_a_single_category_has_nothing_to_compare():
    result = multinomial_test([[5, 0], [7, 0], [2, 0]])
    assert (result.p_value, result.change_index, result.change_points) == (1.0, None, ())


def test_overdispersed_counts_are_pointed_out():
    generator = np.random.default_rng(5)
    table = generator.multinomial(50, generator.dirichlet([3, 3, 3], 80))
    assert "times as much" in multinomial_test(table, alpha=1e-6).warnings[0]


@pytest.mark.parametrize(
    ("counts", "options", "field"),
    [
        ([], {}, "counts"),
        (7, {}, "counts"),
        ([[1, 2]], {}, "counts"),
        ([1, 2, 3], {}, "counts"),
        ([[0, 0], [0, 0]], {}, "counts"),
        ([[1, 2], [3]], {}, "counts[1]"),
        ([[1, 2], [3, -1]], {}, "counts[1][1]"),
        ([[1, 2], [0.5, 1]], {}, "counts[1][0]"),
        ([[1, 2], [None, 1]], {}, "counts[1][0]"),
        ([[1, "2"], [3, 1]], {}, "counts[0][1]"),
        ([[1, 2], [3, math.inf]], {}, "counts[1][1]"),
        ([[1, 2], [3, 10**400]], {}, "counts[1][1]"),
        (["a", [1]], {}, "counts[1]"),
        ([[1, 2], [3, 1]], {"statistic": "X"}, "statistic"),
        ([[1, 2], [3, 1]], {"alpha": 0}, "alpha"),
        ([[1, 200], [3, 1]], {"lambda_": 1e6}, "lambda"),
        ([[1, 2], [3, 1]], {"method": "simulated", "simulations": 19, "alpha": 0.01}, "simulations"),
    ],
)
def test_bad_input_names_its_place(counts, options, field):
    with pytest.raises(InputError) as error:
        multinomial_test(counts, **options)
    assert error.value.field == field


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.lists(st.lists(st.sampled_from([0, 0, 1, 2, 40, 10**6]), min_size=3, max_size=3), min_size=2, max_size=7),
    st.sampled_from([-2, -1, 0, 1, 4]),
    st.sampled_from(["W", "G", "G_prime"]),
)
def test_any_table_gives_plain_data(table, lam, statistic):
    table[0][0] += 1
    result = multinomial_test(table, lambda_=lam, statistic=statistic, simulations=39)
    json.dumps(dataclasses.asdict(result), allow_nan=False)
    assert 0 <= result.p_value <= 1
    assert sum(sum(segment.counts) for segment in result.segments) == np.sum(table)

import math

import numpy as np
import pytest

from detectors.offline.segmentation import penalty_shape, segment, selection

NOISE = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "gaussian_variance": lambda rng, n: rng.normal(size=n),
    "trend": lambda rng, n: rng.normal(np.arange(n) / 10),
    "poisson": lambda rng, n: rng.poisson(3, n),
    "negative_binomial": lambda rng, n: rng.negative_binomial(2, 0.1, n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "categorical": lambda rng, n: rng.integers(0, 4, n),
}


def square_wave(segments, length, height=6):
    return np.random.default_rng(0).normal(np.repeat(np.arange(segments) % 2 * height, length))


def test_penalty_shape_is_equation_8():
    assert penalty_shape(5, 1000, 3) == pytest.approx(3 * 5 * (1 + 4 * math.sqrt(1.1 + math.log(200))) ** 2)


@pytest.mark.parametrize("family", NOISE)
def test_noise_has_no_change(family):
    rng = np.random.default_rng(0)
    runs = [segment(NOISE[family](rng, n), family) for n in [100] * 50 + [500] * 10]
    assert sum(bool(run.change_points) for run in runs) <= 3


def test_slope_heuristic_takes_twice_the_slope_of_the_curves_tail():
    result = segment(square_wave(4, 500, 2), "gaussian", 40)
    assert (result.selection, len(result.segments), len(result.curve)) == ("slope_heuristic", 4, 40)
    shape = penalty_shape(np.arange(1, 41), 2000)
    slope = np.polyfit(shape[20:], [partition.cost for partition in result.curve[20:]], 1)[0]
    assert [partition.penalty for partition in result.curve] == pytest.approx(-2 * slope * (shape - shape[0]))
    assert min(result.curve, key=lambda part: part.cost + part.penalty).change_points == result.change_points


def test_the_papers_exponential_design_at_a_tenth_of_its_length():
    rng = np.random.default_rng(0)
    rates = np.where(np.arange(9) % 2, rng.choice([0.05, 0.1, 0.02, 0.005], 9), 0.01)
    result = segment(rng.exponential(1 / np.repeat(rates, 1100)), "exponential", 40)
    assert (result.search, result.selection) == ("functional_pruning", "slope_heuristic")
    assert result.change_points == pytest.approx(np.arange(1, 9) * 1100, abs=60)
    assert [part.parameters[0]["rate"] for part in result.segments] == pytest.approx(rates, rel=0.12)


@pytest.mark.parametrize(
    ("values", "cause"), [(square_wave(2, 40), "too short"), (np.repeat([0.5, 2.5], 300), "too little noise")]
)
def test_falls_back_to_a_fixed_penalty_and_says_so(values, cause):
    result = segment(values, "gaussian")
    assert (result.selection, result.change_points) == ("fixed_penalty", [len(values) // 2])
    assert cause in result.notes[-1]


@pytest.mark.parametrize("family", ["gaussian", "auto"])
def test_the_curve_grows_with_the_number_of_segments(family):
    assert segment(square_wave(90, 30, 9), family).change_points == list(range(30, 2700, 30))


def test_more_segments_than_the_longest_curve(monkeypatch):
    monkeypatch.setattr(selection, "MOST_SEGMENTS", 40)
    result = segment(square_wave(90, 30, 9), "gaussian")
    assert (len(result.segments), len(result.curve), result.selection) == (90, 1, "fixed_penalty")


@pytest.mark.parametrize(("most", "kept"), [(1, 1), (6, 6), (12, 12), (13, 12)])
def test_max_segments_caps_the_choice_without_misleading_the_slope(most, kept):
    result = segment(square_wave(12, 50), "gaussian", most)
    assert len(result.curve) == most
    assert len(result.segments) == kept
    assert any("max_segments" in note for note in result.notes) == (most < 12)


def test_overdispersed_counts_under_poisson_get_a_hint_and_no_change():
    result = segment(np.random.default_rng(0).negative_binomial(5, 0.2, 1000), "poisson")
    assert result.change_points == []
    assert "negative_binomial" in result.notes[0]


def test_negative_binomial_size_is_estimated_across_changes():
    means = np.repeat([5, 200, 30], 1000)
    result = segment(np.random.default_rng(0).negative_binomial(3, 3 / (3 + means)), "negative_binomial")
    assert result.change_points == pytest.approx([1000, 2000], abs=2)
    assert result.segments[0].parameters[0]["dispersion"] == pytest.approx(3, rel=0.25)


def test_copies_of_a_column_do_not_make_its_noise_count_more():
    rng = np.random.default_rng(0)
    runs = [segment(rng.normal(size=(150, 1)) + 0.1 * rng.normal(size=(150, 8)), "gaussian") for _ in range(10)]
    assert sum(bool(run.change_points) for run in runs) <= 1

import numpy as np
import pytest
from scipy.signal import lfilter

from detectors.offline.segmentation import pilot, segment

HALVES = np.repeat([0, 1], 300)
STEP = np.random.default_rng(0).normal(5 * HALVES)


def autoregressive(rng, n, coefficient):
    return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], rng.normal(size=n + 200))[200:]


@pytest.mark.parametrize(
    "values", [STEP, -STEP, STEP * 1e-9, STEP * 1e9, STEP + 1e9, STEP * 1e-200, STEP * 1e90, STEP.astype(np.float32)]
)
@pytest.mark.parametrize("family", ["auto", "gaussian", "trend", "gaussian_variance"])
def test_the_step_at_any_scale(values, family):
    assert segment(values, family).change_points == [300]


@pytest.mark.parametrize(
    "values",
    [np.full(200_000, 0.3), np.cumsum(np.full(200_000, 0.1)), np.arange(500), 1e9 + 0.1 * np.arange(500), [0] * 50],
    ids=["constant", "summed counter", "whole counter", "far counter", "zeros"],
)
def test_constants_and_counters_are_one_segment(values):
    assert segment(values).change_points == []


@pytest.mark.parametrize("family", ["auto", "gaussian", "gaussian_variance", "trend", "poisson", "categorical"])
def test_zeros_then_ones(family):
    assert segment([0] * 103 + [1] * 100, family).change_points == [103]


def test_zeros_then_counts():
    result = segment(np.random.default_rng(0).poisson(4 * HALVES))
    assert (result.family, result.change_points) == ("poisson", [pytest.approx(300, abs=1)])


@pytest.mark.parametrize("row", [0, 1, 200, 599])
@pytest.mark.parametrize("outlier", [50, -1e30])
def test_an_outlier_is_no_change_and_hides_none(row, outlier):
    for values, expected in (STEP - 5 * HALVES, []), (STEP.copy(), [300]):
        values[row] = outlier
        result = segment(values)
        assert result.change_points == expected
        assert any("Outliers" in note for note in result.notes)


def test_min_length_1_makes_an_outlier_a_segment():
    values = STEP - 5 * HALVES
    values[200] = 50
    assert segment(values, min_length=1).change_points == [200, 201]


NOISE = {
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "rare events": lambda rng, n: rng.poisson(0.05, n),
    "overdispersed": lambda rng, n: rng.negative_binomial(0.5, 0.05, n),
    "mostly idle": lambda rng, n: (rng.random(n) < 0.1) * rng.lognormal(5, 1, n),
    "coarse sensor": lambda rng, n: np.round(rng.normal(20.1, 0.3, n)) / 10,
    "spikes": lambda rng, n: rng.normal(20 * (rng.random(n) < 0.02)),
    "AR(0.5)": lambda rng, n: autoregressive(rng, n, 0.5),
    "AR(0.9)": lambda rng, n: autoregressive(rng, n, 0.9),
    "cycle": lambda rng, n: rng.normal(np.sin(np.arange(n) / 4), 0.3),
    "steady trend": lambda rng, n: rng.normal(np.arange(n) / 50),
}


@pytest.mark.parametrize("kind", NOISE)
def test_messy_noise_has_no_change(kind):
    rng = np.random.default_rng(0)
    assert sum(bool(segment(NOISE[kind](rng, 600)).change_points) for _ in range(8)) <= 1


def test_gaussian_noise_has_no_change():
    rng = np.random.default_rng(0)
    lengths = [100] * 45 + [1000] * 12 + [10_000] * 3
    assert sum(bool(segment(rng.normal(size=n)).change_points) for n in lengths) <= 3


CHANGES = {
    "small step": ("gaussian", 15, lambda rng: rng.normal(HALVES)),
    "step in heavy tails": ("gaussian", 3, lambda rng: rng.standard_t(3, 600) + 3 * HALVES),
    "step in AR(0.5)": ("gaussian", 3, lambda rng: autoregressive(rng, 600, 0.5) + 4 * HALVES),
    "spread": ("gaussian_variance", 8, lambda rng: rng.normal(0, 1 + 2 * HALVES)),
    "spread of whole numbers": ("gaussian_variance", 8, lambda rng: np.round(rng.normal(500, 3 + 9 * HALVES))),
    "kink": ("trend", 25, lambda rng: rng.normal(np.abs(np.arange(600) - 300) / 10)),
    "counter reset": ("trend", 0, lambda rng: np.arange(600) % 300 * 0.7),
    "jump in AR(0.95)": ("trend", 0, lambda rng: autoregressive(rng, 600, 0.95) + 10 * HALVES),
    "counts": ("poisson", 5, lambda rng: rng.poisson(2 + 4 * HALVES)),
    "wide counts": ("negative_binomial", 8, lambda rng: rng.negative_binomial(2, 2 / (12 + 50 * HALVES))),
    "waiting times": ("exponential", 8, lambda rng: rng.exponential(1 + 5 * HALVES)),
    "flag": ("categorical", 8, lambda rng: 1 * (rng.random(600) < 0.1 + 0.7 * HALVES)),
    "codes with the same mean": (
        "categorical",
        5,
        lambda rng: np.array([[1, 2], [0, 3]])[HALVES, rng.integers(0, 2, 600)],
    ),
    "labels": ("categorical", 8, lambda rng: np.array(list("abcde"))[rng.integers(0, 3, 600) + 2 * HALVES]),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_finds_the_change_and_says_which_family(kind):
    family, tolerance, draw = CHANGES[kind]
    result = segment(draw(np.random.default_rng(1)))
    assert (result.family, result.change_points) == (family, [pytest.approx(300, abs=tolerance)])
    assert result.notes[0].startswith(f'auto chose "{family}"')


def test_more_changes_than_the_pilot_has_candidates(monkeypatch):
    monkeypatch.setattr(pilot, "MOST_CANDIDATES", 10)
    values = np.random.default_rng(0).normal(np.arange(15_000) // 30 % 2 * 9)
    assert segment(values, penalty=20).change_points == list(range(30, 15_000, 30))


def test_a_random_walk_gets_its_main_turns_and_a_warning():
    result = segment(np.cumsum(np.random.default_rng(0).normal(size=3000)))
    assert len(result.change_points) <= 8
    assert "wander" in result.notes[0]


def test_each_column_gets_its_own_family():
    rng = np.random.default_rng(0)
    rows = np.arange(600)
    columns = rng.normal(1e6 + 6e3 * (rows >= 100), 1e3), rng.poisson(1 + 19 * (rows >= 250)), rows >= 400
    result = segment([[level, count, "on" if flag else "off"] for level, count, flag in zip(*columns, strict=True)])
    assert result.change_points == [100, 250, 400]
    assert (result.family, result.families) == ("mixed", ["gaussian", "poisson", "categorical"])
    assert result.segments[-1].mean[2] is None
    assert result.segments[-1].shares == [{}, {}, {"off": 0, "on": 1}]


@pytest.mark.parametrize("step", [0, 8])
def test_slow_noise_under_measurement_noise(step):
    rng = np.random.default_rng(0)
    values = rng.normal(autoregressive(rng, 5000, 0.99) + step * (np.arange(5000) >= 2000))
    assert segment(values).change_points == ([2000] if step else [])


TIMINGS = {
    "the last 3 slower": (np.where(np.arange(40) >= 37, 1.16, 1), [37]),
    "the last 2 slower": (np.where(np.arange(40) >= 38, 1.16, 1), [38]),
    "the last one slower": (np.where(np.arange(40) >= 39, 1.16, 1), []),
    "four steps": (1.04 ** (np.arange(40) // 8), [8, 16, 24, 32]),
    "the same rise as a line": (1.04 ** (np.arange(40) / 8), []),
}


@pytest.mark.parametrize("kind", TIMINGS)
def test_forty_timings(kind):
    usual, expected = TIMINGS[kind]
    rng = np.random.default_rng(0)
    found = [segment(usual * rng.normal(1, 0.01, 40)).change_points for _ in range(20)]
    assert sum(points == pytest.approx(expected, abs=len(expected) // 4) for points in found) >= 18


def test_a_long_series_is_searched_in_blocks_and_cut_at_the_very_rows():
    changes = [20_003, 77_777, 77_783, 140_001]
    values = np.random.default_rng(0).normal(np.searchsorted(changes, np.arange(150_000), "right") % 2 * 9)
    seen = []
    result = segment(values, progress=seen.append)
    assert (result.change_points, result.search) == (changes, "hybrid")
    assert np.diff(seen).max() < 0.3

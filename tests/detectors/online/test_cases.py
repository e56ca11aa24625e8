"""Inputs that have broken other change detectors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from benchmarks.detection.processes import autoregression, walk

SECOND_HALF = np.repeat([0.0, 1.0], 300)
SEEDS = range(20)

pytestmark = pytest.mark.parametrize("method", ["auto", "falcon"])


def alarms(method, values, **options):
    return detectors.create({"method": method, **options}, np.shape(values)[1] if np.ndim(values) > 1 else 1).update(
        values
    )


def places(found):
    return [(alarm.index, alarm.change_index) for alarm in found]


def noise(seed, shape=600):
    return np.random.default_rng(seed).normal(size=shape)


def is_one_prompt_alarm(found, at=300):
    return len(found) == 1 and at <= found[0].index <= at + 10 and abs(found[0].change_index - at) <= 1


@pytest.mark.parametrize(("height", "direction"), [(5, "up"), (-5, "down")])
def test_a_step(method, height, direction):
    for seed in SEEDS:
        found = alarms(method, 20 + noise(seed) + height * SECOND_HALF)
        assert is_one_prompt_alarm(found)
        assert (found[0].kind, found[0].direction, found[0].dimensions) == ("level", direction, (0,))
        assert found[0].before.mean[0] == pytest.approx(20, abs=0.4)
        assert found[0].after.mean[0] == pytest.approx(20 + height, abs=2)


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9), (1e-200, 0), (1e200, 0)])
def test_units_do_not_matter(method, factor, offset):
    for seed in range(5):
        step = noise(seed) + 5 * SECOND_HALF
        assert places(alarms(method, factor * step + offset)) == places(alarms(method, step))


@pytest.mark.parametrize(
    "values", [np.full(200_000, 3.3), 0.1 * np.arange(200_000), np.full(200_000, 0.1).cumsum() - 50]
)
def test_a_constant_or_a_counter_never_alarms(method, values):
    found, statistics = detectors.create({"method": method, "arl": 1000}).trace(values)
    assert found == []
    assert not statistics.any()


def test_zeros_then_ones(method):
    [alarm] = alarms(method, [0] * 103 + [1] * 100)
    assert (alarm.change_index, alarm.before.mean, alarm.after.mean) == (103, (0.0,), (1.0,))


def test_every_switch_of_a_flag_alarms(method):
    values = np.repeat([0, 1, 0, 1, 0, 1, 0], [300, 410, 250, 530, 280, 370, 300])
    assert [alarm.change_index for alarm in alarms(method, values)] == (np.flatnonzero(np.diff(values)) + 1).tolist()


def test_zeros_then_counts(method):
    for seed in SEEDS:
        assert is_one_prompt_alarm(alarms(method, np.random.default_rng(seed).poisson(4 * SECOND_HALF)))


def test_a_lone_spike_is_no_change(method):
    for seed in SEEDS:
        assert alarms(method, noise(seed) + 50 * (np.arange(600) == 150 + 20 * seed)) == []


@pytest.mark.parametrize(("process", "height"), [(lambda rng, n: autoregression(rng, n, 0.95), 32), (walk, 30)])
def test_a_slow_series_that_jumps_and_stays(method, process, height):
    caught = [
        any(300 <= alarm.index <= 310 and alarm.change_index == 300 for alarm in alarms(method, values))
        for values in (process(np.random.default_rng(seed), 600) + height * SECOND_HALF for seed in SEEDS)
    ]
    assert np.mean(caught) >= 0.9  # A young wandering stream may be relearning after a false alarm.


def test_indices_count_missing_values(method):
    values = noise(0) + 5 * SECOND_HALF
    values[9::10] = np.nan
    assert is_one_prompt_alarm(alarms(method, values))


@pytest.mark.parametrize(("factor", "direction"), [(3, "up"), (0.25, "down")])
def test_a_change_of_spread(method, factor, direction):
    found = [alarms(method, noise(seed, 800) * np.repeat([1, factor], [600, 200]))[0] for seed in SEEDS]
    assert np.mean([(alarm.kind, alarm.direction) == ("spread", direction) for alarm in found]) >= 0.9
    assert np.median([abs(alarm.change_index - 600) for alarm in found]) <= 2
    assert np.median([alarm.after.std[0] / alarm.before.std[0] for alarm in found]) == pytest.approx(factor, rel=0.3)


def test_an_alarm_names_the_dimensions_that_moved_beside_a_constant_and_a_missing_one(method):
    rows = noise(2, (600, 4)) + np.outer(SECOND_HALF, [0, 0, 0, 6])
    rows[:, 0], rows[:, 1] = 7.0, np.nan
    [alarm] = alarms(method, rows)
    assert alarm.dimensions == (3,)
    assert alarm.after.mean[:2] == (7.0, None)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    runs=st.lists(
        st.tuples(st.floats(allow_infinity=False), st.floats(0, 1e6), st.integers(1, 150)), min_size=1, max_size=8
    ),
    preprocess=st.sampled_from(["auto", "standardize", "difference", "none"]),
    warmup=st.sampled_from([1, 20, 100]),
    period=st.sampled_from(["auto", 2, 24]),
)
def test_any_finite_values_give_finite_results(method, runs, preprocess, warmup, period):
    values = np.concatenate([level + spread * noise(length, length) for level, spread, length in runs])
    options = {"method": method, "threshold": 4, "preprocess": preprocess, "warmup": warmup, "period": period}
    detector = detectors.create(options)
    found, statistics = detector.trace(values)
    assert np.isfinite(statistics).all()
    for alarm in found:
        assert 0 <= alarm.change_index <= alarm.index
        numbers = (*alarm.before.mean, *alarm.before.std, *alarm.after.mean, *alarm.after.std)
        assert all(number is None or np.isfinite(number) for number in numbers)
    assert detectors.load(detector.dump()).next_index == len(values)


def test_a_sensor_that_sticks(method):
    values = noise(3, 700)
    values[600:] = 0.1
    [alarm] = alarms(method, values)
    assert (alarm.change_index, alarm.kind, alarm.direction, alarm.after.std) == (600, "spread", "down", (0.0,))

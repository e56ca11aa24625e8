"""Never blind, and true words."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from benchmarks.detection.cases import CASES, pages, right
from benchmarks.detection.processes import ALL_CHANGE_FREE, autoregression
from detectors.monitor.sentences import summarize


@pytest.mark.parametrize("case", CASES)
def test_a_case_holds_in_18_of_20_seeds(case):
    assert right(CASES[case]) >= 18


@pytest.mark.parametrize("kind", ALL_CHANGE_FREE)
def test_a_step_of_three_ranges_pages_within_six_ticks(kind):
    for seed, place in enumerate((350, 1700, 9000)):
        values = ALL_CHANGE_FREE[kind](np.random.default_rng(seed), place + 6)
        values[place:] += 3 * np.ptp(values[:place]) or 3
        page = next(alarm for alarm in pages(values) if alarm.index >= place)
        assert (page.kind, page.direction) == ("level", "up")


@pytest.mark.parametrize("method", ["falcon", "cusum", "mmd"])
@pytest.mark.parametrize("preprocess", ["auto", "standardize", "none"])
def test_no_method_is_blind_after_an_alarm(method, preprocess):
    values = np.repeat([0, 8, 200], [400, 15, 6]) + np.random.default_rng(0).normal(size=421)
    assert [alarm.change_index for alarm in pages(values, method=method, preprocess=preprocess)] == [400, 415]


def test_the_level_before_a_long_fall_is_that_before_it_began():
    rng = np.random.default_rng(0)
    values = 100 + 0.3 * autoregression(rng, 20_700, 0.99) - np.clip((np.arange(20_700) - 20_000) / 5, 0, 70)
    first = next(alarm for alarm in pages(values) if alarm.index > 20_000)
    assert (first.kind, first.direction) == ("level", "down")
    assert first.before.mean[0] == pytest.approx(values[20_000], abs=3)


def test_an_alarms_statistic_does_not_follow_from_the_threshold():
    values = np.random.default_rng(0).normal(size=600).cumsum() + np.repeat([0, 40], 300)
    found = [pages(values, threshold=threshold)[0] for threshold in (20, 50)]
    assert [alarm.threshold for alarm in found] == [20, 50]
    assert found[0].statistic == found[1].statistic > 100


@pytest.mark.parametrize(("height", "severity"), [(3, "warning"), (30, "critical")])
def test_severity(height, severity):
    alarms = detectors.create().update(np.random.default_rng(0).normal(size=900) + np.repeat([0, height, 0], 300))
    assert [alarm.severity for alarm in alarms] == [severity, "info"]


STRETCHES = st.tuples(st.integers(3, 400), st.floats(-30, 30), st.sampled_from([0, 0.2, 1, 5]), st.floats(-0.2, 0.2))


@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    st.lists(STRETCHES, min_size=2, max_size=6), st.sampled_from(["auto", "standardize", "difference"]), st.booleans()
)
def test_no_alarms_words_contradict_its_numbers_or_the_values(stretches, preprocess, wanders):
    rng = np.random.default_rng(len(stretches))
    values = np.concatenate(
        [level + std * rng.normal(size=n) + slope * np.arange(n) for n, level, std, slope in stretches]
    )
    values += 0.3 * rng.normal(size=len(values)).cumsum() * wanders
    for alarm in detectors.create({"arl": 1000, "preprocess": preprocess, "period": None}).update(values):
        words, since = summarize("it", alarm), values[alarm.change_index : alarm.index + 1]
        earlier, slack = (
            values[max(alarm.change_index - 256, 0) : alarm.change_index],
            1e-9 * (1 + np.abs(values).max()),
        )
        assert since.min() - slack <= alarm.after.mean[0] <= since.max() + slack
        assert earlier.min() - slack <= alarm.before.mean[0] <= earlier.max() + slack
        assert (alarm.direction is None) == (alarm.kind == "shape")
        if alarm.kind != "shape":
            old, new = (side.mean[0] if alarm.kind == "level" else side.std[0] for side in (alarm.before, alarm.after))
            assert new > old if alarm.direction == "up" else new < old
            denied = (
                ("fell", "below", "steadier", "stuck") if alarm.direction == "up" else ("rose", "above", "variable")
            )
            assert not any(word in words for word in denied)
        if "stuck" in words:
            assert np.ptp(since) == 0

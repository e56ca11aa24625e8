"""The false-alarm rate and the delays. benchmarks/detection/false_alarms.py measures the same at length."""

import numpy as np
import pytest

import detectors
from benchmarks.detection.false_alarms import ARL, alarms_in_three_runs, delays, ticks_per_false_alarm
from benchmarks.detection.processes import ALL_CHANGE_FREE, CHANGE_FREE, CHANGES, MESSY_CHANGE_FREE
from detectors.online import thresholds
from detectors.online.thresholds.simulation import curve_from


@pytest.mark.parametrize("kind", CHANGE_FREE)
@pytest.mark.parametrize(("method", "runs"), [("auto", 20), ("falcon", 8)])
def test_false_alarms_are_as_rare_as_asked(method, runs, kind):
    ticks = ticks_per_false_alarm({"method": method, "arl": ARL}, CHANGE_FREE[kind], runs, 20_000)
    assert ticks >= ARL / 2


@pytest.mark.parametrize("kind", MESSY_CHANGE_FREE)
@pytest.mark.parametrize(("arl", "runs"), [(1e3, 10), (1e4, 6), (1e5, 3)])
def test_three_run_lengths_of_messy_data_raise_at_most_eight_alarms(arl, runs, kind):
    assert alarms_in_three_runs({"arl": arl}, ALL_CHANGE_FREE[kind], runs) <= 8


@pytest.mark.parametrize("method", ["auto", "falcon", "cusum"])
def test_the_threshold_rises_with_the_streams_tail_unless_it_was_given(method):
    values = ALL_CHANGE_FREE["AR(0.5)"](np.random.default_rng(0), 30_000)
    options = {"method": method, "preprocess": "standardize"}
    learning, fixed = (detectors.create(options | given) for given in ({"arl": 1e4}, {"threshold": 9}))
    simulated = learning.threshold
    learning.update(values), fixed.update(values)
    assert (learning.threshold > simulated, fixed.threshold) == (True, 9)
    assert detectors.load(learning.dump()).threshold == learning.threshold


@pytest.mark.parametrize(("method", "runs"), [("auto", 60), ("falcon", 30)])
def test_and_on_gaussian_noise_not_much_rarer(method, runs):
    assert ticks_per_false_alarm({"method": method, "arl": ARL}, CHANGE_FREE["Gaussian"], runs, 25_000) <= 2 * ARL


def test_the_rate_holds_for_the_whole_of_a_wide_stream():
    rows = np.random.default_rng(0).standard_t(3, (60_000, 16))
    assert 10 <= len(detectors.create({"arl": 2000}, 16).update(rows)) <= 45


@pytest.mark.parametrize(("change", "longest"), [*zip(CHANGES, (100, 21, 7, 4, 27, 38, 42, 24, 27), strict=True)])
def test_mean_delay(change, longest):
    assert delays({"arl": ARL}, CHANGES[change], 200).mean() <= longest


def test_a_curve_recovers_a_known_law():
    """Independent exponential statistics exceed h once in eʰ ticks."""
    curve = curve_from(np.random.default_rng(0).exponential(size=1_000_000))
    for arl in (1e3, 1e4, 1e6):
        assert thresholds.threshold_for(curve, arl) == pytest.approx(np.log(thresholds.MARGIN * arl), rel=0.05)


@pytest.mark.parametrize("options", [{}, {"method": "falcon"}, {"method": "falcon", "preprocess": "standardize"}])
def test_the_state_of_a_long_stream_stays_under_64_kb(options):
    detector = detectors.create(options)
    ticks = np.arange(20_000 if "preprocess" in options else 150_000)
    detector.update(np.random.default_rng(0).normal(size=len(ticks)) + 3 * np.sin(2 * np.pi * ticks / 288))
    assert max(len(detector.dump()), detector.nbytes + 1000) < 64_000

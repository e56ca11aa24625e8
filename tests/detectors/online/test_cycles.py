import numpy as np
import pytest

import detectors
from benchmarks.detection.processes import CHANGE_FREE

SHAPES = {
    "peak": lambda phase: 10 * np.exp(-0.5 * ((phase - 0.55) / 0.06) ** 2),
    "office hours": lambda phase: 8.0 * ((phase > 0.37) & (phase < 0.71)),
    "swell": lambda phase: 5 - 5 * np.cos(2 * np.pi * phase),
}


def days(shape, period, count, failed=None, seed=0):
    usual = np.tile(SHAPES[shape](np.arange(period) / period), (count, 1))
    if failed is not None:
        usual[failed] = 0
    return 50 + usual.ravel() + np.random.default_rng(seed).normal(size=usual.size)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("period", [96, 288, 1440])
@pytest.mark.parametrize("shape", SHAPES)
def test_normal_days_are_quiet_and_a_missing_peak_is_not(shape, period, given):
    detector = detectors.Auto(period=period if given else "auto")
    alarms = [alarm for alarm in detector.update(days(shape, period, 10, failed=7)) if alarm.index >= 3 * period]
    assert detector.period == period
    assert {alarm.index // period for alarm in alarms} - {8} == {7}  # The return to normal may fall on the next day.
    assert not alarms[0].routine
    assert alarms[0].after.mean[0] == pytest.approx(50, abs=2)


def test_a_cycle_is_the_same_in_any_batches_and_across_dumps():
    values = days("peak", 288, 9, failed=6)
    values[::50] = np.nan
    whole = detectors.Auto().trace(values)
    detector, alarms, statistics = detectors.Auto(), [], []
    for piece in np.array_split(values, 37):
        found, traced = detector.trace(piece)
        alarms, statistics, detector = alarms + found, [*statistics, *traced], detectors.load(detector.dump())
    assert (alarms, statistics) == (whole[0], whole[1].tolist())
    single = detectors.Auto()
    assert [alarm for value in values for alarm in single.update(value)] == alarms
    assert single.period == 288


def test_noise_that_grows_with_the_daily_level_is_part_of_the_cycle():
    rates = np.tile(5 + 5 * SHAPES["peak"](np.arange(288) / 288), 14)
    assert [a for a in detectors.Auto().update(np.random.default_rng(0).poisson(rates)) if a.index > 3 * 288] == []


@pytest.mark.parametrize("kind", ["Gaussian", "AR(0.9)", "AR(2)", "random walk", "slow sensor in coarse steps"])
def test_no_cycle_is_found_where_there_is_none(kind):
    for seed in range(3):
        detector = detectors.Auto()
        for piece in np.split(CHANGE_FREE[kind](np.random.default_rng(seed), 10_000), 50):
            detector.update(piece)
            assert detector.period is None


def test_a_period_can_be_set_on_a_running_detector():
    detector, values = detectors.Auto(period=None), days("office hours", 500, 9)
    assert len(detector.update(values[:2000])) >= 6
    detector.retune(period=500)
    assert detector.update(values[2000:]) == []


def test_a_long_period_can_be_shortened():
    detector, values = detectors.Auto(period=100_000), days("office hours", 500, 4)
    detector.update(values[:1000])
    detector.retune(period=500)
    detector.update(values[1000:])
    assert detectors.load(detector.dump()).period == 500

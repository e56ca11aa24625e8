import numpy as np
import pytest
from scipy.signal import lfilter

from detectors.offline.segmentation import segment
from detectors.offline.segmentation.autoregressive import Autoregressive
from detectors.offline.segmentation.cost import Problem


def vibration(rng, rows, period):
    values = lfilter([1], [1, -1.9 * np.cos(2 * np.pi / period), 0.9025], rng.normal(size=rows + 300))[300:]
    return values / values.std()


def least_squares(values, start, stop, order):
    lags = np.column_stack([np.ones(stop - start), *(values[start - k : stop - k] for k in range(1, order + 1))])
    coefficients, (squares,), *_ = np.linalg.lstsq(lags, values[start:stop])
    return coefficients[1:], squares / (stop - start)


@pytest.mark.parametrize("order", [1, 4, 12])
@pytest.mark.parametrize("edges", [None, np.array([0, 50, 51, 120, 200])])
def test_the_cost_is_that_of_least_squares(order, edges):
    values = 100 + vibration(np.random.default_rng(0), 200, 9)
    cost = Autoregressive(values, order, 1e-9)
    blocks, first = Problem([cost], 200, 1).blocks(edges), 50 if edges is None else 1
    coefficients, variance = least_squares(values, 50, 200, order)
    expected = 75 * np.log(variance / cost.unit**2)
    assert blocks.starting_at(first, blocks.count)[-1] == pytest.approx(expected)
    assert blocks.ending_at(first, blocks.count)[0] == pytest.approx(expected)
    assert list(cost.fitted_parameters(50, 200).values()) == pytest.approx([variance**0.5, *coefficients], abs=1e-5)


@pytest.mark.parametrize("family", ["auto", "autoregressive"])
def test_a_change_of_pitch_at_the_same_level_and_spread(family):
    rng = np.random.default_rng(0)
    result = segment(np.concatenate([vibration(rng, 800, 20), vibration(rng, 800, 8)]), family)
    assert (result.family, result.change_points) == ("autoregressive", [pytest.approx(800, abs=15)])


def test_a_steady_vibration_with_one_knock_has_no_change():
    values = vibration(np.random.default_rng(0), 1500, 20)
    values[700] += 2
    assert segment(values).change_points == []


@pytest.mark.parametrize("as_price", [False, True])
def test_a_walk_whose_steps_grow_fourfold(as_price):
    walk = np.cumsum(np.random.default_rng(0).normal(0, np.repeat([1, 4], 300)))
    result = segment(np.round(100 * np.exp(walk / 200), 2) if as_price else walk)
    assert result.change_points == [pytest.approx(300, abs=10)]
    before, after = (part.parameters[0]["sigma"] for part in result.segments)
    assert after / before == pytest.approx(4, rel=0.25)


def test_a_growth_curve_is_no_price():
    steps = np.random.default_rng(0).normal(3, np.repeat([1, 4], 300))
    assert segment(np.cumsum(steps)).family == "trend"


def test_skewed_correlated_noise_has_no_change_of_rhythm():
    logs = (lfilter([0.71], [1, -0.7], np.random.default_rng(seed).normal(size=1000)) for seed in range(40))
    assert sum(segment(np.exp(series)).family == "autoregressive" for series in logs) <= 2

import math

import numpy as np
import pytest
from scipy import special

import detectors
from benchmarks.papers.batch_tests import CONSISTENCY_NULLS, consistency_p_values
from benchmarks.papers.bounds import lemma, normal
from detectors import InputError, consistency_test
from detectors.bounds import consistency_power, delay_bound, oracle_bound, threshold_bound

BOUNDED = {"kind": "bounded", "bound": 2, "dimension": 3, "entropy_scale": 6}


@pytest.mark.parametrize(("shift", "slope"), [(0.5, 1), (2, 1), (0.5, 0.5), (2, 0.7), (2, 1.3)])
def test_lemma_2_holds_in_simulation_and_is_tight_at_the_log_ratio(shift, slope):
    bound, mean, error = lemma(shift, slope, 20, 10_000, np.random.default_rng(1))
    assert 0.7 * mean < bound < mean + 3 * error
    if slope == 1:
        assert bound > mean - 3 * error


def test_the_bounded_class_follows_theorem_8():
    result = threshold_bound(function_class=BOUNDED, horizon=500, delta=0.01)
    z = 3 * math.e**2 * (2 + math.log(6 * 500 / 3)) + math.e**2 * math.log(500 / 0.01)
    assert result.rate.threshold == pytest.approx(z)
    assert result.rate.single_split == pytest.approx(3 * math.e**2 * (2 + math.log(250)) + math.e**2 * math.log(100))
    assert result.exact.calibration_runs == 99
    assert math.exp(-500 / result.exact.arl) == pytest.approx(0.99)

    function_class = {**BOUNDED, "approximation_error": 0.8}
    delay = delay_bound(
        normal(), normal(2), function_class=function_class, horizon=500, delta=0.01, threshold=9, runs=0
    )
    gap = delay.jensen_shannon.value - 0.04
    assert delay.rate.delay == pytest.approx(4 * math.log(100) / gap**2 + z / gap)
    assert delay.exact.least_change_index == math.ceil(4 * math.log(100) / gap**2 + (12 * math.log(100) + 18) / gap)
    assert delay.exact.delay_to_threshold == next(h for h in range(999) if 2 * 500 * h / (500 + h) * gap >= 9)


def test_the_sub_gaussian_class_follows_theorem_10():
    function_class = {"kind": "sub_gaussian", "constant": 3, "diameter": 0.5, "diameter_after": 2, "entropy_scale": 9}
    result = delay_bound(normal(), normal(std=2), function_class=function_class, runs=0)
    growth = math.exp(0.5 * math.sqrt(2 * math.log(12 * math.sqrt(2))))
    z = 18 * growth * (0.5 * math.sqrt(math.log(3)) + math.log(9 * 1000 / 18)) * math.log(1000 / 0.05)
    js = result.jensen_shannon.value
    assert (result.rate.threshold, result.rate.delay) == pytest.approx((z, z / js + 4 * math.log(20) / js**2))


def test_the_network_is_the_smallest_that_theorem_b1_allows():
    function_class = {"kind": "neural", "smoothness": 2, "radius": 1, "dimensions": 2, "divergence": 0.09}
    network = threshold_bound(function_class=function_class).exact.network
    cells = next(n for n in range(1, 999) if 9 / n <= 0.15 + 1e-12)
    bits = next(m for m in range(1, 99) if 9 * 36 * 3 * cells / 2**m <= 0.15)
    assert (network.width, network.hidden_layers, network.bound) == (24 * cells, 8 + 2 * (bits + 5), 1.3)
    assert network.nonzero_weights == 141 * 5**5 * cells * (bits + 6)


def test_the_corollaries():
    def rate(shift, **function_class):
        return delay_bound(normal(), normal(shift), function_class=function_class or None, horizon=10**9, runs=0)

    assert rate(0.2).rate.delay == pytest.approx(math.log(0.2e9) * math.log(2e10) / 0.04)
    assert rate(0.2).source == "Corollary III.2"
    assert "ln(4/3)" in rate(1).notes[1]
    neural = rate(0.2, kind="neural", smoothness=1)
    js = neural.jensen_shannon.value
    b = 1 + math.sqrt(js)
    leading = math.exp(b) * math.log(1 / js) * (b + math.log(1 / js) * math.log(1e9)) / js**1.5
    assert neural.rate.delay == pytest.approx(leading + math.exp(b) * math.log(2e10) / js + b**2 * math.log(20) / js**2)


def test_nothing_is_promised_without_a_gap():
    for after, function_class in ((normal(), None), (normal(0.1), {"kind": "bounded", "approximation_error": 1})):
        result = delay_bound(normal(), after, function_class=function_class, runs=0)
        assert (result.exact, result.rate) == (None, None)
        assert "promises no detection" in result.notes[1]


def test_the_simulated_delay_is_that_of_the_detector():
    options, generator = {"method": "auto", "arl": 5000}, np.random.default_rng(2)
    runs = (generator.normal(size=700) + np.repeat([0, 1.5], [500, 200]) for _ in range(100))
    firsts = np.array([detectors.create(options).update(values)[0].index for values in runs])
    simulated = delay_bound(normal(), normal(1.5), detector=options).simulated
    assert simulated.mean == pytest.approx(np.mean(firsts[firsts >= 500] - 499), abs=5 * simulated.standard_error)
    assert simulated.median <= simulated.quantile
    assert simulated.missed == 0
    assert simulated.false_alarms == pytest.approx(np.sum(firsts < 500), abs=12)


def test_runs_that_alarm_early_or_miss_the_change_are_counted():
    sample = np.random.default_rng(3).normal(size=500)
    simulated = delay_bound(sample, sample, detector={"method": "auto", "threshold": 1e6}, runs=3).simulated
    assert (simulated.missed, simulated.mean, simulated.quantile) == (3, None, None)
    simulated = delay_bound(sample, sample + 5, detector={"method": "auto", "threshold": 0.01}, runs=3).simulated
    assert (simulated.false_alarms, simulated.missed, simulated.mean) == (3, 0, None)


def test_the_oracle_constants():
    exact = oracle_bound(length=1000, segments=4, parameters=2, variance_ratio=3, penalty_constant=12, bias=5).exact
    penalty = 12 * 2 * 4 * (1 + 4 * math.sqrt(1.1 + math.log(250))) ** 2
    # β = 3/2 · (1 + ε)³ gives ε = 1, and C = (1 + ε)/ε.
    assert (exact.penalty, exact.oracle_constant, exact.leading_term) == pytest.approx((penalty, 2, 2 * (penalty + 5)))
    labels = oracle_bound(length=1000, segments=4, categories=3, penalty_constant=13.5).exact
    assert labels.oracle_constant == pytest.approx(2 * 3 / (3 - 1))
    assert labels.penalty == pytest.approx(penalty * 13.5 / 12 * 3 / 2)


def test_the_default_penalty_constant_gives_the_least_bound():
    best = oracle_bound(length=1000, segments=4).exact
    for factor in (0.9, 1.1):
        other = oracle_bound(length=1000, segments=4, penalty_constant=factor * best.penalty_constant).exact
        assert other.leading_term > best.leading_term


def test_the_weights_of_all_partitions_sum_to_less_than_the_bound():
    weights = [oracle_bound(length=200, segments=k).exact.weight for k in range(1, 201)]
    total = sum(special.comb(199, k - 1) * math.exp(-k * weight) for k, weight in enumerate(weights, 1))
    assert total < oracle_bound(length=200, segments=1).exact.weight_sum < 10


@pytest.mark.parametrize("shift", [0.15, 0.3, -0.45])
def test_predicted_power_is_the_simulated_one(shift):
    p_values = consistency_p_values(CONSISTENCY_NULLS["Gaussian"], 500, 60, 1000, np.random.default_rng(4), shift)
    predicted = consistency_power(reference_size=500, batch_size=60, shift=shift).exact.power
    assert np.mean(p_values <= 0.05) == pytest.approx(predicted, abs=0.05)


@pytest.mark.parametrize("k", [40, 200])
def test_predicted_power_allows_for_another_spread(k):
    generator = np.random.default_rng(5)
    samples = ((generator.normal(0, 2, 200), generator.normal(0.7, 4, k)) for _ in range(800))
    simulated = np.mean([not consistency_test(*pair, resamples=399).consistent for pair in samples])
    predicted = consistency_power(reference_size=200, batch_size=k, shift=0.7, std=2, batch_std=4).exact.power
    assert simulated == pytest.approx(predicted, abs=0.05)


def test_the_needed_batch_is_the_least_that_reaches_the_power():
    def at(**options):
        return consistency_power(**{"reference_size": 500, "shift": 0.3, "power": 0.9, **options}).exact

    needed = at().needed_batch_size
    assert at(batch_size=needed - 1).power < 0.9 <= at(batch_size=needed).power
    assert at(batch_size=60, shift=at(batch_size=60).detectable_shift).power == pytest.approx(0.9)
    assert at(batch_size=60, shift=0).power == pytest.approx(0.05)
    assert at(shift=0.1).needed_batch_size is None


@pytest.mark.parametrize(
    ("function", "options", "field"),
    [
        (threshold_bound, {"function_class": {"kind": "neural"}}, "function_class.divergence"),
        (threshold_bound, {"function_class": {"kind": "gaussian_mean"}}, "function_class.snr"),
        (threshold_bound, {"function_class": BOUNDED, "delta": 1}, "delta"),
        (
            threshold_bound,
            {"function_class": {"kind": "neural", "divergence": 1e-9, "dimensions": 64, "smoothness": 0.1}},
            "function_class",
        ),
        (
            delay_bound,
            {"before": normal(), "after": normal(std=2), "function_class": {"kind": "gaussian_mean"}},
            "function_class",
        ),
        (oracle_bound, {"length": 10, "segments": 11}, "segments"),
        (oracle_bound, {"length": 10, "segments": 2, "penalty_constant": 0.5}, "penalty_constant"),
        (consistency_power, {"reference_size": 10, "shift": math.nan}, "shift"),
    ],
)
def test_bad_input_names_its_field(function, options, field):
    with pytest.raises(InputError) as error:
        function(**options)
    assert error.value.field == field

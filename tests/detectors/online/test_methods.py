"""What each method must do with its defaults. benchmarks/method_comparison.py measures the same at length."""

import numpy as np
import pytest

import detectors
from benchmarks.detection.method_comparison import NOISES, NUMERIC, recoupled, run_length
from benchmarks.detection.processes import CHANGE_AT
from benchmarks.detection.threshold_table import configurations
from benchmarks.papers.synthetic import EXAMPLES, FALCON, delays, threshold
from detectors.online import thresholds
from detectors.online.registry import METHODS


@pytest.mark.parametrize("method", NUMERIC)
def test_a_step_of_three_sigma_raises_one_alarm_within_40_ticks(method):
    seeds, right = {"neural": 2, "contrastive": 20}.get(method, 40), 0
    for seed in range(seeds):
        values = np.random.default_rng(seed).normal(size=600) + np.repeat([0, 3 * (-1) ** seed], 300)
        indices = [alarm.index for alarm in detectors.create({"method": method}).update(values)]
        right += len(indices) == 1 and 300 <= indices[0] < 340
    assert right >= 0.95 * seeds  # A false alarm is due in one run of 200.


@pytest.mark.parametrize("method", ["cusum", "mmd", "kl", "contrastive"])
@pytest.mark.parametrize("noise", ["Gaussian", "t(3)", "AR(0.5)", "3 correlated, AR(0.5)"])
def test_the_run_length_is_at_least_half_of_arl(method, noise):
    arl, runs, length = (1000, 4, 10_000) if method in ("cusum", "mmd") else (500, 1, 6000)
    assert run_length({"method": method, "arl": arl}, NOISES[noise], runs, length) >= arl / 2


def test_the_run_length_of_neural_is_at_least_half_of_arl():
    assert run_length({"method": "neural", "arl": 500}, NOISES["AR(0.5)"], 1, 4000) >= 250


@pytest.mark.parametrize("method", ["falcon", "neural", "kl", "mmd"])
@pytest.mark.parametrize("correlations", [(0.0, 0.95), (0.8, -0.8)])
def test_a_change_of_correlation_alone_is_seen(method, correlations):
    rows = recoupled(np.random.default_rng(0), CHANGE_AT + 200, *correlations)[100:]
    alarm = detectors.create({"method": method, "arl": 10_000}, 2).update(rows)[0]
    assert alarm.index > CHANGE_AT - 100
    assert (alarm.kind, sorted(alarm.dimensions)) == ("shape", [0, 1])
    assert detectors.create({"method": "auto", "arl": 10_000}, 2).update(rows) == []


@pytest.mark.parametrize(("example", "longest"), [(0, 6.5), (1, 17.5)])
def test_falcon_is_as_quick_as_in_the_papers_second_table(example, longest):
    options = FALCON[example] | {"method": "falcon"}
    found = delays(options, EXAMPLES[example], threshold(options, EXAMPLES[example], 399), 200)
    assert np.minimum(found, 75).mean() <= longest


@pytest.mark.parametrize("method", METHODS)
def test_the_table_has_every_configuration_that_its_script_lists(method):
    for options, dimensions, _ in configurations(method):
        assert detectors.create(options, dimensions)._null_key() in thresholds._shipped()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_is_exported_as_a_class(method):
    assert getattr(detectors, method.title()) is METHODS[method]

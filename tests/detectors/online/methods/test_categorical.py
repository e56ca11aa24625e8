import numpy as np
import pytest
from scipy.stats import chi2_contingency

import detectors
from benchmarks.detection import label_processes
from detectors.online.methods.categorical import statistic
from detectors.online.methods.categorical.tally import GENERATION


def draw(seed, *regimes):
    generator = np.random.default_rng(seed)
    return [str(x) for n, shares in regimes for x in generator.choice(list(shares), n, p=list(shares.values()))]


NORMAL, FAULT = {"200": 0.95, "404": 0.05}, {"200": 0.3, "404": 0.05, "503": 0.65}


def by_scipy(rows, tau, lam, freedom, tested_alone):
    table = np.array([rows[:tau].sum(axis=0), rows[tau:].sum(axis=0)])
    large = table.sum(axis=0).min() * table.sum(axis=1).min() / table.sum() >= 5
    t = chi2_contingency(table, correction=False, lambda_=lam if large else 0).statistic
    found = [(t - freedom - freedom * np.log(t / freedom)) / 2 if t > freedom else 0.0]
    for j in tested_alone:
        pair = np.column_stack([table[:, j], table.sum(axis=1) - table[:, j]])
        found.append(chi2_contingency(pair, correction=False, lambda_=0).statistic / 2 - 1 - np.log(table.shape[1]))
    return max(found)


@pytest.mark.parametrize("lam", [0, 1, 2 / 3, -0.5])
@pytest.mark.parametrize("form", ["labels", "counts"])
@pytest.mark.parametrize("length", [333, 2 * GENERATION + 77])
def test_the_statistic_is_scipys_power_divergence_at_the_best_candidate(form, lam, length):
    generator = np.random.default_rng(length)
    shares = np.where(np.arange(length)[:, None] < length - 90, [0.5, 0.3, 0.2], [0.25, 0.3, 0.45])
    rows = generator.multinomial(1 if form == "labels" else 7, shares)
    detector = detectors.Categorical(1 if form == "labels" else 3, lam=lam, preprocess="none", threshold=1e9)
    detector.update(rows.argmax(axis=1) if form == "labels" else rows)
    forgotten = GENERATION if length > 2 * GENERATION else 0
    freedom = detector._tallies["freedom"][0]
    alone = [rows[-1].argmax()] if form == "labels" else range(3)
    expected = max(
        by_scipy(rows[forgotten:], tau - forgotten, lam, freedom[int(np.ceil(np.log2(length - tau)))], alone)
        for tau in statistic.candidates_after(length - 1)
        if tau
    )
    assert detector.statistic == pytest.approx(expected, rel=1e-6)
    assert expected > 3
    assert freedom[-1] == 2


@pytest.mark.parametrize("name", label_processes.CHANGE_FREE)
def test_the_run_length_holds(name):
    alarms = 0
    for seed in range(6):
        values = label_processes.CHANGE_FREE[name](np.random.default_rng(seed), 10_000)
        alarms += len(detectors.Categorical(values[0].size, arl=2000).update(values))
    assert 60_000 / max(alarms, 1) >= 1000


def test_the_run_length_is_not_far_above_what_was_asked():
    values = np.random.default_rng(0).choice(5, 200_000)
    assert 200_000 / len(detectors.Categorical(arl=2000).update(values)) < 5000


@pytest.mark.parametrize("name", ["sticky, repeats 50%", "counts, Dirichlet shares"])
def test_dependence_and_overdispersion_would_raise_alarms_uncorrected(name):
    values = label_processes.CHANGE_FREE[name](np.random.default_rng(0), 10_000)
    simulated = detectors.Categorical(values[0].size, preprocess="none").threshold
    assert len(detectors.Categorical(values[0].size, preprocess="none", threshold=simulated).update(values)) > 5


def test_a_change_is_found_in_sticky_labels():
    generator, indices = np.random.default_rng(0), []
    for _ in range(20):
        parts = [label_processes.sticky(generator, 1000, weights, 0.7) for weights in ([6, 3, 1], [1, 3, 6])]
        indices.append(detectors.Categorical().update(np.concatenate(parts))[0].index)
    assert min(indices) > 1000 and np.median(indices) < 1200


def test_a_change_is_found_in_overdispersed_counts_and_one_odd_row_is_not():
    generator = np.random.default_rng(0)
    shares = np.concatenate([generator.dirichlet(weights, 400) for weights in ([60, 30, 10], [45, 30, 25])])
    rows = generator.multinomial(2000, shares)
    rows[250] = [0, 0, 1_000_000]
    [alarm] = detectors.Categorical(3).update(rows)
    assert alarm.index < 415 and abs(alarm.change_index - 400) <= 1
    assert alarm.dimensions == (2, 0)
    assert alarm.after.shares["2"] == pytest.approx(0.25, abs=0.06)
    assert alarm.after.mean[2] == pytest.approx(500, abs=120)


@pytest.mark.parametrize("preprocess", ["auto", "none"])
@pytest.mark.parametrize("lam", [0, -1, 1])
def test_counts_of_wildly_different_sizes_stay_finite(preprocess, lam):
    generator = np.random.default_rng(0)
    rows = 10.0 ** generator.integers(-300, 30, (400, 3)) * (generator.random((400, 3)) < 0.6)
    detector = detectors.Categorical(3, preprocess=preprocess, lam=lam, warmup=5, threshold=12)
    assert np.isfinite(detector.trace(rows)[1]).all()
    assert detectors.load(detector.dump()).next_index == 400


def test_counts_that_only_grow_in_volume_are_no_change():
    sizes = np.repeat([50, 5000, 20], 500)
    assert detectors.Categorical(3).update(np.random.default_rng(0).multinomial(sizes, [0.7, 0.2, 0.1])) == []


def test_a_new_label_is_named_with_its_share():
    [alarm] = detectors.Categorical().update(draw(0, (300, NORMAL), (300, FAULT)))
    assert alarm.index < 315 and abs(alarm.change_index - 300) <= 3
    assert "503" not in alarm.before.shares and alarm.after.shares["503"] > 0.4
    assert (alarm.kind, alarm.direction, alarm.routine) == ("shape", None, False)


def test_zeros_then_ones_and_a_constant():
    assert [alarm.change_index for alarm in detectors.Categorical().update([0] * 103 + [1] * 100)] == [103]
    alarms, statistics = detectors.Categorical().trace(["up"] * 200_000)
    assert alarms == [] and not statistics.any()


def test_recoveries_and_a_third_fault_are_routine():
    alarms = detectors.Categorical().update(draw(1, *[(600, NORMAL), (300, FAULT)] * 3))
    assert [alarm.routine for alarm in alarms] == [False, True, False, True, True]


def test_labels_without_end_keep_the_state_bounded_and_a_surge_is_still_named():
    detector = detectors.Categorical()
    assert detector.update([f"{i} " + "😀" * 500 for i in range(5000)]) == []
    assert len(detector.dump()) < 200_000
    [alarm] = detectors.load(detector.dump()).update(["disk full"] * 30)
    assert (alarm.change_index, alarm.after.shares) == (5000, {"disk full": 1.0})
    assert max(map(len, alarm.before.shares)) <= 100


def test_long_labels_that_differ_at_the_end_stay_apart():
    [alarm] = detectors.Categorical().update(["x" * 300 + "a"] * 200 + ["x" * 300 + "b"] * 20)
    assert alarm.change_index == 200


def test_a_number_and_its_text_are_one_label_and_missing_values_take_an_index():
    [alarm] = detectors.Categorical().update([200, "200", 200.0, None, float("nan")] * 60 + ["", "\ud800"] * 10)
    assert alarm.change_index == 300 and alarm.before.shares == {"200": 1.0}


@pytest.mark.parametrize("form", ["labels", "counts"])
def test_batches_and_dumps_change_nothing(form):
    generator = np.random.default_rng(3)
    if form == "labels":
        values = [None if x % 17 == 0 else int(x) for k in range(6) for x in generator.zipf(1.2, 1500) + k]
    else:
        values = generator.poisson(np.repeat(generator.gamma(2, 1, (6, 3)), 1500, axis=0)).astype(float)
        values[::13, 1] = np.nan
    dimensions = 1 if form == "labels" else 3
    whole = detectors.Categorical(dimensions)
    expected_alarms, expected = whole.trace(values)
    detector, alarms, statistics, done = detectors.Categorical(dimensions), [], [], 0
    while done < len(values):
        size = int(generator.choice([1, 1, 7, 400]))
        found = detector.trace(values[done : done + size])
        alarms, statistics, done = alarms + found[0], [*statistics, *found[1]], done + size
        detector = detectors.load(detector.dump())
    assert alarms == expected_alarms and len(alarms) >= 3
    assert statistics == expected.tolist()


@pytest.mark.parametrize(
    ("dimensions", "bad"),
    [(1, 0.5), (1, float("inf")), (1, ["a"]), (1, b"a"), (1, 10**5000), (2, [1, -1]), (2, [1, 1e40]), (2, [1, 2, 3])],
    ids=range(8),
)
def test_a_bad_value_is_named_and_nothing_is_applied(dimensions, bad):
    detector, good = detectors.Categorical(dimensions), "a" if dimensions == 1 else [1, 2]
    before = detector.dump()
    with pytest.raises(detectors.InputError) as refusal:
        detector.update([good, good, bad, good])
    assert refusal.value.field == "values[2]" and detector.dump() == before


def test_preprocessing_for_numbers_is_refused():
    with pytest.raises(detectors.InputError, match='"auto" or "none"'):
        detectors.Categorical(preprocess="difference")


@pytest.mark.parametrize("field", ["seen", "cells", "size", "total", "last_generation", "taus", "before", "previous"])
@pytest.mark.parametrize("damage", [-7, 10**6])
def test_counts_that_would_index_outside_a_table_are_refused(field, damage):
    detector = detectors.Categorical()
    detector.update(draw(0, (500, NORMAL)))
    detector._tallies[field] = damage
    with pytest.raises(detectors.StateError):
        detectors.load(detector.dump())

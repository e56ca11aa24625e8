from itertools import pairwise

import numpy as np
import pytest

from detectors import Alarm, Regime
from detectors.monitor.policy import AlarmPolicy, Ledger
from detectors.monitor.sentences import summarize
from tests.support.monitoring import nearly_always, pages


def alarm(before, after, kind="level", direction="up", dimensions=(0,)):
    return Alarm(305, 300, 12.0, 11.0, kind, direction, dimensions, before, after)


RISE = alarm(Regime((20.1,), (0.4,)), Regime((21.0,), (0.4,)))
WIDER = alarm(Regime((0.0,), (1.0,)), Regime((9.0,), (3.0,)), "spread")
OPPOSED = alarm(Regime((0.0, 10.0), (1.0, 1.0)), Regime((1.0, 5.0), (1.0, 1.0)), dimensions=(0, 1))
ERRORS = alarm(Regime(shares={"200": 0.99, "500": 0.01}), Regime(shares={"200": 0.7, "500": 0.3}), "shape", None)


@pytest.mark.parametrize(
    ("raised", "policy", "admitted"),
    [
        (RISE, {"direction": "up"}, True),
        (RISE, {"direction": "down"}, False),
        (RISE, {"min_change": {"absolute": 0.8}}, True),
        (RISE, {"min_change": {"absolute": 1}}, False),
        (RISE, {"min_change": {"relative": 0.04}}, True),
        (RISE, {"min_change": {"relative": 0.05}}, False),
        (RISE, {"min_change": {"sigma": 2}}, True),
        (RISE, {"min_change": {"sigma": 3, "absolute": 0.1}}, False),
        (WIDER, {"min_change": {"absolute": 2}}, True),
        (WIDER, {"min_change": {"absolute": 3}}, False),
        (OPPOSED, {"direction": "down", "min_change": {"absolute": 4}}, True),
        (OPPOSED, {"direction": "up", "min_change": {"absolute": 4}}, False),
        (ERRORS, {"direction": "down", "min_change": {"absolute": 0.2}}, True),
        (ERRORS, {"min_change": {"absolute": 0.4}}, False),
    ],
)
def test_direction_and_least_change(raised, policy, admitted):
    assert AlarmPolicy(**policy).admits(raised, 0, None) == admitted


@pytest.mark.parametrize(
    ("raised", "columns", "sentence"),
    [
        (RISE, None, "pump rose from 20.1 to 21.0"),
        (WIDER, None, "pump became more variable: its standard deviation rose from 1.00 to 3.00"),
        (OPPOSED, ["flow", "heat"], "pump: flow rose from 0.00 to 1.00; heat changed too"),
        (ERRORS, None, "pump: the share of 500 rose from 1.0% to 30%"),
        (
            alarm(
                Regime(shares={"a": 0.84, "b": 0.15, "c": 0.01}), Regime(shares={"a": 0.3, "b": 0.5, "c": 0.2}), "shape"
            ),
            None,
            "pump: the share of c rose from 1.0% to 20%",
        ),
        (
            alarm(Regime((1e9,), (1.0,)), Regime((1e9 + 5,), (1.0,))),
            None,
            "pump rose from 1,000,000,000 to 1,000,000,005",
        ),
        (
            alarm(Regime((1.08312,), (0.0,)), Regime((1.0829,), (0.0,)), direction="down"),
            None,
            "pump fell from 1.0831 to 1.0829",
        ),
        (alarm(Regime((1e-9,), (0.0,)), Regime((5e-9,), (0.0,))), None, "pump rose from 1e-09 to 5e-09"),
        (
            alarm(Regime((1.0,), (0.0,)), Regime((2.0,), (0.0,)), direction="down"),
            None,
            "pump ran below its usual course",
        ),
    ],
)
def test_summaries(raised, columns, sentence):
    assert summarize("pump", raised, columns) == sentence


def test_a_steady_trend_does_not_page_for_ever():
    found = pages(np.random.default_rng(0).normal(np.arange(20_000) / 10), min_change={"absolute": 5})
    assert 3 <= len(found) <= 12


def test_adding_up_finds_no_drift_in_a_random_walk():
    for seed in range(5):
        values = np.random.default_rng(seed).normal(size=20_000).cumsum()
        assert len(pages(values, min_change={"absolute": 0})) == len(pages(values))


@nearly_always
def test_a_drift_pages_once_its_steps_add_up(rng):
    drift = np.clip(np.arange(6032) - 2000, 0, None) * 10 / 4032
    found = pages(rng.normal(100 + drift), 300 * np.arange(6032), min_change={"absolute": 3})
    assert 1 <= len(found) <= 4
    assert 2 < drift[found[0].alarm.index] < 6
    assert found[0].alarm.before.mean[0] == pytest.approx(100, abs=0.7)


@pytest.mark.parametrize(
    ("direction", "levels", "told"),
    [
        ("both", [0, 2, 4, 6, 8], [(0, 4), (4, 8)]),
        ("both", [0, 2, 0, 2, 0, -2], []),
        ("both", [0, 10, 9, 8, 7], [(0, 10), (10, 7)]),
        ("up", [0, 2, 1, 3], [(0, 3)]),
        ("up", [0, 10, 0, 2, 4], [(0, 10), (0, 4)]),
    ],
)
def test_steps_add_up_from_the_last_level_that_was_told(direction, levels, told):
    policy, ledger = AlarmPolicy(min_change={"absolute": 3}, direction=direction), Ledger()
    steps = [
        alarm(Regime((old,), (1.0,)), Regime((new,), (1.0,)), direction="up" if new > old else "down")
        for old, new in pairwise(levels)
    ]
    raised = [found for step in steps if (found := policy.raised(step, None, ledger))]
    assert [(*found.before.mean, *found.after.mean) for found in raised] == told
    assert ledger.suppressed_count == len(steps) - len(told)


@pytest.mark.parametrize(("raised", "share", "routine"), [(RISE, 0.05, True), (RISE, 0.04, False), (WIDER, 9, False)])
def test_a_small_share_of_the_level_is_routine(raised, share, routine):
    found = AlarmPolicy(routine_below=share).raised(raised, None, Ledger())
    assert (found.routine, found.severity) == (routine, "info" if routine else "warning")

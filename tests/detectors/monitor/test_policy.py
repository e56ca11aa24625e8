import pytest

from detectors import Alarm, Regime
from detectors.monitor.policy import AlarmPolicy
from detectors.monitor.sentences import summarize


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

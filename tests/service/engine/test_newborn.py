"""A stream whose monitor is put off fares as one whose monitor is not."""

import numpy as np
import pytest

from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from service.engine.newborn import Newborn
from service.storage.streams.definition import StreamSettings

TIMES = np.array([1_700_000_000_000_000])


@pytest.mark.parametrize("value", [0.0, -3.5, 1e300])
@pytest.mark.parametrize(
    "given",
    [
        {"labels": {"site": "north"}},
        {"type": "counter", "spikes": True},
        {"type": "angle", "min_change": {"absolute": 1}},
        {"detector": {"false_alarm_every": "3d", "period": "1d"}, "timezone": "Asia/Tokyo"},
        {"detector": {"method": "cusum", "preprocess": "none", "warmup": 2}},
    ],
)
def test_its_first_value_comes_to_the_same(given, value):
    settings, values = StreamSettings(**given), np.array([[value]])
    newborn, monitor = Newborn.of(settings, 7, True, "gauge"), Monitor.create(settings, 1, 7, True, "gauge")
    assert newborn.reading == monitor.reading
    found, expected = newborn.take(values, TIMES), monitor.observe("", values, TIMES, ledger := Ledger())
    assert (repr(found), newborn.reading, Ledger()) == (repr(expected), monitor.reading, ledger)
    assert newborn.grown().dump() == monitor.dump()
    assert newborn.take(values, TIMES) is None


@pytest.mark.parametrize(
    "given",
    [{"limits": {"max": 1}}, {"missing_values": [1]}, {"type": "price"}, {"detector": {"method": "categorical"}}],
)
def test_none_stands_in_where_the_first_value_matters(given):
    assert Newborn.of(StreamSettings(**given), 0, False, "gauge") is None

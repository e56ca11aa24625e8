import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import msgpack

from detectors import InputError, StateError
from detectors.monitor.findings import Findings
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings
from tests.support.monitoring import DAY, notices, stamps

SETTINGS = MonitorSettings(detector={"false_alarm_every": "7d"}, cooldown="2h")
VALUES = np.random.default_rng(0).normal(size=1500) + np.repeat([0, 8, -8, 20, 40], 300)
TIMES = (np.cumsum(np.geomspace(1, 600, len(VALUES))) * 1e6).astype(np.int64)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, len(VALUES)), max_size=6))
def test_results_do_not_depend_on_batches_or_snapshots(cuts):
    whole_ledger, ledger = Ledger(), Ledger()
    whole = Monitor.create(SETTINGS, 1, start=70).observe("pump", VALUES, TIMES, whole_ledger).notices
    monitor, found = Monitor.create(SETTINGS, 1, start=70), []
    for part in np.split(np.arange(len(VALUES)), sorted(cuts)):
        found += monitor.observe("pump", VALUES[part], TIMES[part], ledger).notices
        monitor = Monitor.load(SETTINGS, monitor.dump())
    assert (found, ledger) == (whole, whole_ledger)
    assert [notice.alarm.change_index for notice in found] == [370, 970, 1270]
    assert ledger.suppressed_count == 1


@pytest.mark.parametrize("given", [{"cooldown": "1m"}, {"detector": {"period": "1d"}}])
def test_durations_need_times(given):
    with pytest.raises(InputError, match="timestamps"):
        Monitor.create(MonitorSettings(**given), 1).observe("pump", VALUES, None, Ledger())


def test_an_altered_snapshot_is_refused():
    dump = bytearray(Monitor.create(SETTINGS, 1).dump())
    dump[5] ^= 1
    with pytest.raises(StateError, match="damaged"):
        Monitor.load(SETTINGS, bytes(dump))


def _typed(type):
    """Steps, a drift, lone values and failed readings, at times with gaps, repeats and a stamp from the future."""
    rng, ticks = np.random.default_rng(1), np.arange(1500)
    level = rng.normal(20, 0.3, 1500) + 6 * (ticks // 400 == 1) + np.clip(ticks - 850, 0, None) / 80
    level[[250, 700]] = 60, 0.1
    values = {"counter": level.cumsum() * 300, "angle": (level * 4 + 270) % 360}.get(type, level)
    seconds = 26 * DAY + 300 * rng.choice([0, 1, 2, 40], 1500, p=[0.01, 0.96, 0.02, 0.01]).cumsum()
    seconds[333] += 8 * 3600
    return np.where(ticks % 97 == 96, -999, values), stamps(seconds)


@settings(max_examples=24, deadline=None, derandomize=True)
@given(st.sampled_from(["gauge", "counter", "price", "angle"]), st.lists(st.integers(0, 1500), min_size=2, max_size=9))
def test_nor_do_those_of_types_limits_spikes_and_time_zones(type, cuts):
    chosen = MonitorSettings(
        type=type,
        missing_values=[-999],
        limits={"max": 27},
        spikes=True,
        timezone="Europe/Berlin",
        min_change={"sigma": 3},
    )
    (values, times), whole_ledger, ledger, parts = _typed(type), Ledger(), Ledger(), []
    whole, monitor = Monitor.create(chosen, 1).observe("pump", values, times, whole_ledger), Monitor.create(chosen, 1)
    for part in np.split(np.arange(1500), sorted([*cuts, 251, 401, 402])):
        parts.append(monitor.observe("pump", values[part], times[part], ledger))
        monitor, ledger = Monitor.load(chosen, monitor.dump()), msgpack.decode(msgpack.encode(ledger), type=Ledger)
    found = Findings.joined(parts)
    assert len(whole.notices) > 1
    assert (found.notices, found.turns, msgpack.encode(ledger)) == (
        whole.notices,
        whole.turns,
        msgpack.encode(whole_ledger),
    )
    np.testing.assert_array_equal(found.statistics, whole.statistics)


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ({"detector": {"arl": 500}}, True),
        ({"detector": {"false_alarm_every": "30d"}}, True),
        ({"detector": {"period": 24}}, True),
        ({"type": "gauge", "spikes": True, "timezone": "Asia/Tokyo", "direction": "up"}, True),
        ({"type": "counter"}, False),
        ({"detector": {"warmup": 50}}, False),
    ],
)
def test_a_new_sensitivity_or_policy_keeps_what_was_learned(change, is_kept):
    monitor, values = Monitor.create(MonitorSettings(), 1), np.random.default_rng(0).normal(size=320)
    values[300:] += 100
    monitor.recall(values[:300], stamps(60 * np.arange(300)))
    before = monitor.dump()
    assert monitor.reconfigure(MonitorSettings(**change)) == is_kept
    assert is_kept or monitor.dump() == before
    assert monitor.observe("pump", values[300:], stamps(60 * np.arange(300, 320)), Ledger()).notices
    if "false_alarm_every" in change.get("detector", {}):
        assert monitor.reading.arl == 30 * 1440


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"timezone": "Berlin"}, "Europe/Berlin"),
        ({"timezone": "../UTC"}, "not a time zone"),
        ({"limits": {"min": 2, "max": 1}}, "min should not be above max"),
        ({"missing_values": [float("inf")]}, "finite"),
        ({"type": "price", "detector": {"preprocess": "log_return"}}, "log_return"),
    ],
)
def test_settings_that_cannot_work_are_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        Monitor.create(MonitorSettings(**given), 1)


@pytest.mark.parametrize("type", ["gauge", "counter", "price", "angle"])
def test_the_largest_and_smallest_numbers_give_finite_alarms(type):
    rng = np.random.default_rng(0)
    values = np.concatenate([1 + rng.random(300), rng.choice([1.7e308, 5e-324, 1.0], 300), np.full(300, 1e308)])
    values[250] = 1.7e308
    values *= 1 if type == "price" else rng.choice([1, -1], 900, p=[0.9, 0.1])
    for notice in notices(values, np.arange(900), type=type, spikes=True, limits={"max": 9}, min_change={"sigma": 1}):
        json.dumps(dataclasses.asdict(notice.alarm), allow_nan=False)
        assert "nan" not in notice.summary and "inf" not in notice.summary

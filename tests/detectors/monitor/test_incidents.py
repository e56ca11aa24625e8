"""Incidents, from the monitor's values alone."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.detection.incidents import FAULTS, LENGTH, START, TICKS, during, incidents_in, watch
from detectors.monitor.incidents import Key
from detectors.monitor.incidents.casebook import closed
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings
from tests.support.series import noise

MINUTES = 1_700_000_000_000_000 + 60_000_000 * TICKS


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_one_incident_that_ends_when_it_does(name):
    fault = FAULTS[name]
    for seed in range(2):
        findings = watch(fault.values(np.random.default_rng(seed)), **fault.settings)
        (incident,) = [incident for incident in incidents_in(findings) if incident.key.index >= START]
        notices = [notice for notice in findings.notices if notice.alarm.index >= START]
        assert incident.reason == ("recovered" if fault.length else "settled")
        if fault.length:
            assert abs(incident.end.index - START - fault.length) <= (0 if name.startswith("20σ for") else 70)
        assert all(notice.incident == incident.key for notice in notices if not notice.alarm.routine)
        assert not any(notice.recovery for notice in notices if not fault.length)


@pytest.mark.parametrize("name", ["2σ, then 50σ", "A ramp to 60σ"])
def test_a_fault_that_gets_worse_escalates_once(name):
    turns = [turn for turn in watch(FAULTS[name].values(np.random.default_rng(0))).turns if turn.event != "joined"]
    assert [turn.event for turn in turns] == ["opened", "escalated", "resolved"]
    assert [turn.incident.severity for turn in turns] == ["warning", "critical", "critical"]


def test_a_partial_return_is_no_recovery():
    findings = watch(noise(LENGTH) + 6 * during(None) + 30 * during(100))
    assert [incident.reason for incident in incidents_in(findings)] == ["settled"]
    assert not any(notice.recovery for notice in findings.notices)


def test_a_fault_that_soon_comes_back_is_then_given_longer():
    values = noise(LENGTH) + 20 * during(1000) * (TICKS % 100 < 20)
    assert [incident.reason for incident in incidents_in(watch(values))] == ["recovered"] * 2


def test_a_recovery_needs_no_alarm_and_passes_over_missing_and_stray_values():
    values = noise(LENGTH) + 20 * during(100)
    values[START + 100 : START + 300], values[START + 320] = np.nan, 25
    findings = watch(values, direction="up")
    (incident,) = incidents_in(findings)
    assert (incident.reason, incident.end.index, len(findings.notices)) == ("recovered", START + 300, 1)
    assert findings.turns[-1].at < START + 420


@pytest.mark.parametrize(
    ("values", "options", "ending"),
    [
        (20 + 0.01 * noise(LENGTH) + 70 * during(12), {}, "is back to normal after 12 minutes; it peaked at 90"),
        (np.cumsum(120 + noise(LENGTH) - 60 * during(180)), {"type": "counter"}, "3 hours; it fell as low as 0.9"),
        ((355 + 0.1 * noise(LENGTH) + 60 * during(30)) % 360, {"type": "angle"}, "30 minutes; it peaked at 55°"),
        (80 * np.exp(2e-4 * noise(LENGTH).cumsum()) / (1 + during(40)), {"type": "price"}, "40 minutes; it fell as"),
        (
            np.column_stack([noise(LENGTH), 5 + 0.001 * noise(LENGTH, 1) - 3 * during(45)]),
            {"dimension_names": ["flow", "pressure"]},
            "45 minutes; pressure fell as low as 2",
        ),
    ],
    ids=["gauge", "counter", "angle", "price", "dimensions"],
)
def test_the_end_is_told_in_the_streams_own_terms(values, options, ending):
    (incident,) = incidents_in(watch(values, MINUTES, **options))
    assert ending in incident.summary


def test_an_incident_at_a_limit_lasts_while_the_values_are_beyond_it():
    values = np.where(TICKS < 2800, 95.0, 50.0) + 0.1 * noise(LENGTH)
    (incident,) = incidents_in(watch(values, limits={"max": 90}))
    assert (incident.kind, incident.reason) == ("limit", "recovered") and 2800 <= incident.end.index < 2850


def test_a_change_of_shape_recovers():
    first, second = noise(1500), noise(1500, 1)
    link = np.where(during(300, 600)[:1500], -0.8, 0.9)
    values = np.column_stack([first, link * first + np.sqrt(1 - link**2) * second])
    (incident,) = incidents_in(watch(values, detector={"method": "mmd"}))
    assert incident.reason == "recovered" and abs(incident.end.index - 900) < 70


def test_what_is_expected_excuses_its_like_and_nothing_else():
    def pages(size, ledger):
        values = noise(LENGTH) + size * during(40)
        findings = Monitor.create(MonitorSettings(), 1).observe("s", values, None, ledger)
        return [notice for notice in findings.notices if not notice.alarm.routine], incidents_in(findings)

    ledger = Ledger()
    (incident,) = pages(20, ledger)[1]
    ledger.incidents.revise(msgspec.structs.replace(incident, expected=True))
    assert pages(22, ledger) == ([], [])
    assert pages(60, ledger)[0] and pages(-20, ledger)[0]
    ledger.incidents.revise(incident)
    assert pages(22, ledger)[0]


def test_after_closing_the_return_opens_nothing_and_a_worse_fault_does():
    for later, count in [(0, 0), (100, 1)]:
        monitor, ledger = Monitor.create(MonitorSettings(), 1), Ledger()
        monitor.observe("s", noise(1000) + 20 * during(None, 800)[:1000], None, ledger)
        ledger.incidents.revise(closed(ledger.incidents.open, Key(None, 999), "closed"))
        turns = monitor.observe("s", later + noise(300, 1), None, ledger).turns
        assert sum(turn.event == "opened" for turn in turns) == count


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(list(FAULTS)), st.lists(st.integers(START - 5, START + 700), min_size=5, max_size=40))
def test_results_depend_neither_on_batches_nor_on_storing_the_ledger(name, cuts):
    values, options = FAULTS[name].values(np.random.default_rng(len(cuts))), FAULTS[name].settings
    whole, turns, ledger = watch(values, MINUTES, **options), [], Ledger()
    monitor = Monitor.create(MonitorSettings(**options), values.shape[1] if values.ndim > 1 else 1)
    for part, times in zip(np.split(values, sorted(cuts)), np.split(MINUTES, sorted(cuts)), strict=True):
        turns += monitor.observe("s", part, times, ledger).turns
        ledger = msgspec.msgpack.decode(msgspec.msgpack.encode(ledger), type=Ledger)
    assert turns == whole.turns and ledger.incidents.current is None


@pytest.mark.parametrize("level", [1e-300, 1e300, 1.7e308])
def test_extreme_values_make_an_incident_that_can_be_stored(level):
    findings = watch(level * np.where(during(50), -1.0, 1.0) * (1 + 0.001 * noise(LENGTH)))
    assert findings.turns and all(msgspec.msgpack.encode(turn.incident) for turn in findings.turns)
    assert all(incident.reason for incident in incidents_in(findings))

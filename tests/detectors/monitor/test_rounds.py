import numpy as np

from detectors.monitor.findings import Findings
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.rounds import NOWHERE, Member, Roster
from detectors.monitor.settings import MonitorSettings

LENGTH = 600


def streams():
    """Settings and values that each take another way through a round."""
    rng = np.random.default_rng(0)
    step = np.repeat([0, 1, 0], LENGTH // 3)
    level = rng.normal(20, 1, LENGTH) + 12 * step
    total = np.cumsum(rng.poisson(20 + 40 * step)).astype(float)
    return [
        ({}, level),
        ({"detector": {"arl": 300}}, level + 4 * np.sin(np.arange(LENGTH) * np.pi / 12)),
        ({"detector": {"method": "cusum"}}, np.where(np.arange(LENGTH) % 41, level, np.nan)),
        ({}, total),
        ({"type": "counter", "detector": {"false_alarm_every": "30d"}}, total),
        ({"type": "angle", "timezone": "Europe/Berlin"}, (level + 335) % 360),
        ({"type": "price"}, np.exp(rng.normal(0, 0.001, LENGTH).cumsum() - step)),
        ({"limits": {"max": 28}, "missing_values": [85]}, np.where(rng.random(LENGTH) < 0.05, 85, level)),
        ({"spikes": True}, rng.normal(size=LENGTH) + 500 * (np.arange(LENGTH) == 400)),
    ]


def follow(members, values, times):
    """Each row as a round. Returns, for each member, the statistic, threshold and findings of its rows."""
    roster, results, taken = Roster(), [[] for _ in members], np.zeros(len(members), int)
    places = np.full(len(members), NOWHERE)
    for row, time in zip(values, times, strict=True):
        places[:] = [place or roster.enter(member) for place, member in zip(places, members, strict=True)]
        steps, findings = roster.observe(places, row, np.full(len(row), time))
        taken += steps["taken"]
        for i, (monitor, name, ledger) in enumerate(members):
            if steps["taken"][i]:
                results[i].append((steps["statistic"][i], steps["threshold"][i], findings.get(i)))
                continue
            if places[i]:
                roster.leave(places[i])
                places[i] = NOWHERE
            found = monitor.observe(name, row[i : i + 1], np.array([time]), ledger)
            results[i].append((found.statistics[0], found.thresholds[0], found))
    for place in places[places != NOWHERE]:
        roster.leave(place)
    return results, taken


def test_a_round_gives_what_each_monitor_would_alone():
    given, columns = zip(*streams(), strict=True)
    settings, values = [MonitorSettings(**each) for each in given], np.column_stack(columns)
    # Some samples are absent, and summer time begins.
    times = (1_711_800_000 + 300 * np.cumsum(1 + (np.arange(LENGTH) % 50 == 49))) * 1_000_000
    together, alone = ([Monitor.create(each, 1, 5, guess_type=True) for each in settings] for _ in range(2))
    members = [Member(monitor, f"s{i}", Ledger()) for i, monitor in enumerate(together)]
    results, taken = follow(members, values, times)

    for i, monitor in enumerate(alone):
        ledger = Ledger()
        expected = monitor.observe(f"s{i}", values[:, i], times, ledger)
        statistics, thresholds, findings = zip(*results[i], strict=True)
        found = Findings.joined([each for each in findings if each])
        assert expected.notices
        assert (found.notices, found.turns, members[i].ledger) == (expected.notices, expected.turns, ledger)
        assert (list(statistics), list(thresholds)) == (expected.statistics.tolist(), expected.thresholds.tolist())
        assert together[i].reading == monitor.reading
        assert together[i].channels.dump() == monitor.channels.dump()
        assert together[i].detector.dump() == monitor.detector.dump()
    assert min(taken[:2]) > LENGTH / 3  # Not while an incident is open.

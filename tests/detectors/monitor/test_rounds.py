import numpy as np

from detectors.monitor.findings import Findings
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.rounds import observe_round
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
        ({}, total),
        ({"type": "counter", "detector": {"false_alarm_every": "30d"}}, total),
        ({"type": "angle", "timezone": "Europe/Berlin"}, (level + 335) % 360),
        ({"type": "price"}, np.exp(rng.normal(0, 0.001, LENGTH).cumsum() - step)),
        ({"limits": {"max": 28}, "missing_values": [85]}, np.where(rng.random(LENGTH) < 0.05, 85, level)),
        ({"spikes": True}, rng.normal(size=LENGTH) + 500 * (np.arange(LENGTH) == 400)),
    ]


def test_a_round_gives_what_each_monitor_would_alone():
    given, columns = zip(*streams(), strict=True)
    settings, values = [MonitorSettings(**each) for each in given], np.column_stack(columns)
    # Some samples are absent, and summer time begins.
    times = (1_711_800_000 + 300 * np.cumsum(1 + (np.arange(LENGTH) % 50 == 49))) * 1_000_000
    together, alone = ([Monitor.create(each, 1, 5, guess_type=True) for each in settings] for _ in range(2))
    ledgers, names = [Ledger() for _ in settings], [f"s{i}" for i in range(len(settings))]
    rounds = [observe_round(together, names, values[t], np.full(len(names), times[t]), ledgers) for t in range(LENGTH)]

    for i, monitor in enumerate(alone):
        ledger = Ledger()
        expected = monitor.observe(names[i], values[:, i], times, ledger)
        found = Findings.joined([each.findings[i] for each in rounds if i in each.findings])
        assert expected.notices
        assert (found.notices, found.turns, ledgers[i]) == (expected.notices, expected.turns, ledger)
        assert [each.statistics[i] for each in rounds] == expected.statistics.tolist()
        assert [each.thresholds[i] for each in rounds] == expected.thresholds.tolist()
        assert [each.missing[i] for each in rounds] == settings[i].missing(values[:, i]).tolist()
        assert rounds[-1].warmup_remaining[i] == monitor.reading.warmup_remaining
        assert together[i].channels.dump() == monitor.channels.dump()
    assert rounds[63].readings[1].type == "counter"


def test_a_refused_row_costs_no_other():
    monitors = [Monitor.create(MonitorSettings(type=type), 1) for type in ("price", "gauge")]
    result = observe_round(monitors, ["a", "b"], np.array([-1.0, -1.0]), np.zeros(2, np.int64), [Ledger(), Ledger()])
    assert list(result.refused) == [0]
    assert "not positive" in str(result.refused[0])
    assert [monitor.next_index for monitor in monitors] == [0, 1]

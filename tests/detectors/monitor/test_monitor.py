import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors import InputError, StateError
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings

SETTINGS = MonitorSettings(detector={"false_alarm_every": "7d"}, cooldown="2h")
VALUES = np.random.default_rng(0).normal(size=1500) + np.repeat([0, 8, -8, 20, 40], 300)
TIMES = (np.cumsum(np.geomspace(1, 600, len(VALUES))) * 1e6).astype(np.int64)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, len(VALUES)), max_size=6))
def test_results_do_not_depend_on_batches_or_snapshots(cuts):
    whole_ledger, ledger = Ledger(), Ledger()
    whole = Monitor.create(SETTINGS, 1, start=70).observe("pump", VALUES, TIMES, whole_ledger).notices
    monitor, notices = Monitor.create(SETTINGS, 1, start=70), []
    for part in np.split(np.arange(len(VALUES)), sorted(cuts)):
        notices += monitor.observe("pump", VALUES[part], TIMES[part], ledger).notices
        monitor = Monitor.load(SETTINGS, monitor.dump())
    assert (notices, ledger) == (whole, whole_ledger)
    assert [notice.alarm.change_index for notice in notices] == [370, 970, 1270]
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

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors.monitor.clock import offset_at
from detectors.monitor.monitor import Monitor
from detectors.monitor.settings import MonitorSettings
from tests.support.monitoring import DAY, between, nearly_always, pages, stamps, traffic

WEEK = 7 * 288


@nearly_always
def test_absent_hours_shift_no_cycle(rng):
    seconds = 300 * np.delete(np.arange(3 * WEEK), np.arange(36) + 2 * WEEK + rng.integers(-288, 0))
    assert not between(pages(traffic(rng, seconds), seconds), 2 * WEEK - 288, 3 * WEEK)


@nearly_always
def test_absent_samples_and_jitter_shift_no_cycle(rng):
    seconds = 300 * np.flatnonzero(rng.random(3 * WEEK) > 0.02)
    found = pages(traffic(rng, seconds), seconds + rng.uniform(0, 10, len(seconds)))
    assert not between(found, 2 * WEEK, 3 * WEEK)


@nearly_always
def test_days_follow_summer_time(rng):
    change, shift = [(27 * DAY + 3600, 3600), (237 * DAY + 3600, -3600)][rng.integers(2)]
    seconds = change + 300 * np.arange(-2 * WEEK, WEEK)
    found = pages(traffic(rng, seconds + shift * (seconds >= change)), seconds, timezone="Europe/Berlin")
    assert not between(found, 2 * WEEK, 3 * WEEK)


DAYS = np.arange(700)
MONTHS = (np.arange(600).astype("datetime64[M]").astype("datetime64[s]")).astype(np.int64)


@pytest.mark.parametrize(
    ("seconds", "period", "skipped"),
    [
        (60 * np.delete(DAYS, [100, 200, 201]), "auto", 3),
        (60 * np.delete(DAYS, [100, 200, 201]), 1440, 3),
        (60 * np.delete(DAYS, [100, 200, 201]), 17, 0),
        (DAY * DAYS[DAYS % 7 < 5], 5, 0),
        (60 * DAYS + 50 * (DAYS % 40 == 39), "auto", 0),
        (60 * DAYS + 8 * 3600 * (DAYS == 300), "auto", 0),
        (MONTHS, "auto", 0),
        (60.3 * DAYS, "auto", 0),
        (60.3 * DAYS, "1h", 3),
        (0.002 * np.delete(DAYS, [100, 200]), "auto", 0),
    ],
)
def test_ticks_that_are_skipped(seconds, period, skipped):
    monitor = Monitor.create(MonitorSettings(detector={"period": period}), 1)
    monitor.recall(np.zeros(len(seconds)), stamps(seconds))
    assert monitor.channels.records[0]["clock"]["skipped"] == skipped


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.sampled_from(["Europe/Berlin", "Australia/Lord_Howe", "America/Santiago"]), st.integers(0, 4 * 10**9))
def test_offsets_agree_with_zoneinfo(zone, second):
    offset, since, until = offset_at(zone, second * 10**6)
    assert since <= second * 10**6 < until
    for time in (since, until - 1):
        assert datetime.fromtimestamp(time // 10**6, ZoneInfo(zone)).utcoffset().total_seconds() * 1e6 == offset

"""Runs a monitor over a series, and makes the series of counters, prices and traffic."""

import numpy as np

from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings

MONDAY = 1_709_510_400  # 2024-03-04 in UTC. Berlin's summer time begins 27 days later.
DAY = 86_400
SEEDS = 20


def stamps(seconds):
    return np.round((MONDAY + np.asarray(seconds, float)) * 1e6).astype(np.int64)


def notices(values, seconds=None, **settings):
    monitor = Monitor.create(MonitorSettings(**settings), 1 if np.ndim(values) == 1 else len(values[0]))
    return monitor.observe("x", values, None if seconds is None else stamps(seconds), Ledger()).notices


def pages(values, seconds=None, **settings):
    return [notice for notice in notices(values, seconds, **settings) if not notice.alarm.routine]


def between(found, start, stop):
    return [notice for notice in found if start <= notice.alarm.index < stop]


def nearly_always(case):
    """Turns a function of a random generator into a test that it passes with 18 of 20 seeds."""

    def test():
        failures = []
        for seed in range(SEEDS):
            try:
                case(np.random.default_rng([13, seed]))
            except (AssertionError, ValueError) as error:  # Unpacking checks a count too.
                failures.append(f"seed {seed}: {str(error).splitlines()[0][:200]}")
        assert len(failures) <= SEEDS // 10, "\n".join(failures)

    test.case = case
    return test


def traffic(rng, local_seconds):
    """200 at night, rising smoothly to 1,000 in office hours, with 4% noise."""
    hour = local_seconds % DAY / 3600
    office = 1 / (1 + np.exp(-2 * (hour - 8))) / (1 + np.exp(2 * (hour - 18)))
    return (200 + 800 * office) * rng.normal(1, 0.04, len(hour))


def trades(rng, volatility, half_spread=0.01):
    """In cents around 50, at the bid or the ask, with a stray pair of prints 4% off about once in 500."""
    prices = 50 * np.exp(rng.normal(0, volatility).cumsum()) + half_spread * rng.choice([-1, 1], len(volatility))
    for place in np.flatnonzero(rng.random(len(prices)) < 0.002):
        prices[place : place + 2] *= rng.choice([0.96, 1.04])
    return prices.round(2), rng.exponential(1, len(prices)).cumsum()


def minute_bars(rng, days):
    """Returns of 390 minutes a weekday, lively at the open and the close, with gaps of 1% overnight; and times."""
    minute, day = np.arange(390), np.arange(days)
    returns = rng.normal(0, 4e-4, (days, 390)) * (1 + 3 * np.exp(-minute / 20) + 1.5 * np.exp((minute - 389) / 20))
    returns[:, 0] = rng.normal(0, 0.01, days)
    return returns.ravel(), ((day + day // 5 * 2)[:, None] * DAY + 14.5 * 3600 + 60 * minute).ravel()

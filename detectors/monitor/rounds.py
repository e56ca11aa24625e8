"""Gives each of many monitors one row, as a scrape does, with the results of `Monitor.observe`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from detectors.errors import InputError
from detectors.monitor import channels
from detectors.monitor.events import ALARMING, DECLINED, FACTS, MARK, MISSING, note_alarms
from detectors.monitor.findings import Findings, Reading
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.telling import Examined
from detectors.online import stepping
from detectors.online.detector import Trace


@dataclass(slots=True)
class Round:
    """The arrays have an entry for each row. The rest is by position, for the few rows that have any."""

    statistics: np.ndarray
    thresholds: np.ndarray
    warmup_remaining: np.ndarray
    missing: np.ndarray
    findings: dict[int, Findings]
    readings: dict[int, Reading]  # Where more may have changed than the arrays say.
    refused: dict[int, InputError]  # These rows were not applied.


def observe_round(
    monitors: Sequence[Monitor], names: Sequence[str], values: np.ndarray, times: np.ndarray, ledgers: Sequence[Ledger]
) -> Round:
    """The monitors are distinct, have one dimension and wait for no threshold. The values are finite or NaN."""
    count, values, times = (
        len(monitors),
        channels.plain(values, np.float64),
        channels.plain(times, np.int64),
    )
    if not values.shape == times.shape == (count,):
        raise ValueError("a round has one value and one time for each monitor")
    addresses = np.array([monitor.address for monitor in monitors], np.int64)
    watched, skips, cycle = np.empty(count), np.zeros(count, np.int64), np.zeros(count)
    marks, facts = np.empty(count, MARK), np.empty((count, FACTS))
    channels.prepare_each(addresses, values, times, watched, skips, marks, facts)

    taken = marks != DECLINED
    rows = np.flatnonzero(taken)
    detectors = [monitor.detector for monitor in (monitors if len(rows) == count else compress(monitors, taken))]
    trace = stepping.step_together(detectors, watched[rows], skips[rows] if skips.any() else None)
    cycle[rows] = trace.cycle[:, 0]
    alarms = {int(rows[i]): alarm for i, alarm in trace.alarms.items()}
    earlier = {i: monitors[i].recent_before() for i in alarms}
    note_alarms(marks[:, None], alarms)
    channels.finish_each(addresses, values, times, watched, cycle, marks, facts)

    statistics, thresholds = np.full((2, count), np.nan)
    result = Round(statistics, thresholds, np.zeros(count, np.int64), marks & MISSING != 0, {}, {}, {})
    statistics[rows], thresholds[rows] = trace.statistics, trace.thresholds
    result.warmup_remaining[rows] = trace.warmup_remaining
    result.readings = {i: monitors[i].reading for i in rows[trace.reviewed].tolist()}

    pasts = {int(rows[i]): past for i, past in trace.pasts.items()}
    followed = np.array([ledger.incidents.current is not None for ledger in ledgers], bool)
    for i in {*alarms, *np.flatnonzero(taken & (followed | (marks & ALARMING != 0))).tolist()}:
        row = np.s_[i : i + 1, None]  # As a batch of one row and one dimension.
        own = Trace(statistics[i : i + 1], thresholds[i : i + 1], cycle[row], True)
        own.alarms, own.pasts = {0: alarms[i]} if i in alarms else {}, {0: pasts[i]} if i in pasts else {}
        batch = Examined(values[row], times[i : i + 1], watched[row], None, marks[row], facts[row], earlier.get(i), own)
        _enter(result, i, monitors[i].conclude(names[i], batch, ledgers[i]))
    for i in np.flatnonzero(~taken).tolist():
        _observe_alone(result, i, monitors[i], names[i], values[i : i + 1], times[i : i + 1], ledgers[i])
    return result


def _observe_alone(
    result: Round, i: int, monitor: Monitor, name: str, value: np.ndarray, time: np.ndarray, ledger: Ledger
) -> None:
    try:
        findings = monitor.observe(name, value, time, ledger)
    except InputError as error:
        result.refused[i] = error
        return
    result.readings[i] = reading = monitor.reading
    result.statistics[i], result.thresholds[i] = findings.statistics[0], findings.thresholds[0]
    result.warmup_remaining[i], result.missing[i] = reading.warmup_remaining, monitor.settings.missing(value)[0]
    _enter(result, i, findings)


def _enter(result: Round, i: int, findings: Findings) -> None:
    if findings.notices or findings.turns or findings.last_restart is not None:
        result.findings[i] = findings

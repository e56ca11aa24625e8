"""One series that an incident keeps an eye on: a dimension less its usual course, a label's share, or a limit."""

import math
from typing import Literal

import numpy as np
from msgspec import Struct

from detectors.monitor.incidents.gauges import Gauge
from detectors.monitor.incidents.records import Watched
from detectors.online.methods.categorical.labels import LONGEST, as_labels

_LABEL_START = LONGEST - 10  # An alarm gives only the start of a longer label.


class Track(Struct, array_like=True):
    source: Literal["value", "price", "label", "count", "limit"]
    subject: int | str  # A dimension, or a label.
    gauges: list[Gauge] = []
    origin: int = 0  # The tick from which the course is counted.
    level: float = 0.0
    slope: float = 0.0
    period: int = 0
    cycle: bytes = b""  # float32, evenly over one period from `origin`.
    partner: tuple[int, float] | None = None  # Another dimension and its weight, to see how the two move together.
    core: float = 0.0  # Half of the usual values lie this near their course.
    previous: float | None = None

    def course(self, ticks: np.ndarray) -> np.ndarray:
        """The usual values at these ticks."""
        ticks = ticks - self.origin
        course = self.level + self.slope * ticks
        if not self.cycle:
            return course
        cycle = np.frombuffer(self.cycle, "<f4").astype(float)
        position = ticks % self.period * (len(cycle) / self.period)
        left = position.astype(int)
        return course + cycle[left] + (position - left) * (cycle[(left + 1) % len(cycle)] - cycle[left])

    def column(self, table: np.ndarray) -> np.ndarray:
        """Of a row for each observation and a column for each dimension."""
        column = table[:, int(self.subject)]
        return column + self.partner[1] * table[:, self.partner[0]] if self.partner else column

    def series(self, watched: Watched, rows: slice) -> list[float]:
        """Less the usual course, with NaN for what is missing."""
        count = rows.stop - rows.start
        if self.source == "limit":
            return [0.0] * count if watched.beyond_limits is None else (watched.beyond_limits[rows] * 1.0).tolist()
        if self.source == "label":
            wanted = str(self.subject)[:_LABEL_START]
            labels = as_labels(watched.values[rows])
            return [math.nan if label is None else float(label[:_LABEL_START] == wanted) for label in labels]
        table = as_table(watched.prices if self.source == "price" else watched.values, rows)
        if self.source == "count":
            totals = table.sum(axis=1)
            return (self.column(table) / np.where(totals > 0, totals, np.nan)).tolist()
        ticks = watched.first + np.arange(rows.start, rows.stop) if watched.ticks is None else watched.ticks[rows]
        gaps = self.column(table) - self.course(ticks)
        return (turned(gaps) if watched.type == "angle" else gaps).tolist()

    def take(self, gap: float, time: int | None, index: int) -> None:
        previous, self.previous = self.previous, gap
        for gauge in self.gauges:
            if gauge.measure == "level":
                gauge.take(gap, time, index)
            elif gauge.measure == "core":
                gauge.take(float(abs(gap) <= self.core), time, index)
            elif previous is not None:
                gauge.take(abs(gap - previous), time, index)


def as_table(values: np.ndarray, rows: slice) -> np.ndarray:
    return np.asarray(values[rows], float).reshape(rows.stop - rows.start, -1)


def turned(degrees: np.ndarray) -> np.ndarray:
    """A heading that went right round is where it was."""
    return (degrees + 180.0) % 360.0 - 180.0

"""A series thinned for drawing, in the same way and shape as a stream's history."""

import numpy as np

from service.analyses.results import Chart
from service.files.series import Series
from service.storage.streams.head import Head
from service.storage.streams.rows import Rows
from service.streams.chart import chart


def draw(
    series: Series, first_index: int, points: int, trace: tuple[np.ndarray, np.ndarray] | None = None
) -> Chart | None:
    """`trace` is a detector's statistic and threshold at each row."""
    if not points or not len(series):
        return None
    zeros = np.zeros(len(series))
    statistics, thresholds = trace or (zeros, zeros)
    times = zeros.astype(np.int64) if series.times is None else series.times
    rows = Rows(start=first_index, times=times, values=series.values, statistics=statistics, thresholds=thresholds)
    drawn = chart("", Head("", 0, width_of(series)), rows, points)
    return Chart(
        indices=drawn["indices"],
        times=None if series.times is None else drawn["times"],
        values=drawn["values"],
        statistics=trace and drawn["statistics"],
        thresholds=trace and drawn["thresholds"],
    )


def width_of(series: Series) -> int:
    return 1 if isinstance(series.values, list) else series.values.shape[1]

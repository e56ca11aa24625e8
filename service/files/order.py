"""Put the rows in the order of time, oldest first."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors.errors import InputError
from service.files.dates import SECOND
from service.files.table import Reading, Table

_HOUR = 3600 * SECOND


def order_by_time(times: pl.Series, table: Table, reading: Reading) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The rows to take, in order, and their times."""
    rows = np.arange(len(times))
    if reading.literal:
        if times.has_nulls():
            raise InputError(f"{table.place(times.is_null().arg_true()[0]).capitalize()} has no time.", "time_column")
        return rows, times.to_numpy()
    if times.count() == 0:
        raise InputError(f"The series that begins at {table.place(0)} has no times.", "time_column")
    if times.has_nulls():
        place = table.place(times.is_null().arg_true()[0])
        if times.null_count() == 1 and times[-1] is None:
            reading.notes.append(f"Skipped below the data: {place}, which has no time.")
            rows = rows[:-1]
        else:
            reading.notes.append(f"Rows with no time (the first is {place}) were given that of the row above.")
    stamps = times.fill_null(strategy="forward").fill_null(strategy="backward").to_numpy()
    steps = np.diff(stamps[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        reading.notes.append("The newest row comes first, so the rows were reversed.")
        rows = rows[::-1]
    stamps = stamps[rows]
    falls = np.flatnonzero(np.diff(stamps) < 0) + 1
    if len(falls) == 0:
        return rows, stamps
    place = table.place(int(rows[falls[0]]))
    if _clock_was_set_back(stamps, falls):
        reading.notes.append(
            f"The clock goes back at {place}. The rows keep their order, and the time stands still until it has "
            "caught up. If summer time ended there, set `timezone=Area/City`."
        )
        return rows, np.maximum.accumulate(stamps)
    reading.notes.append(
        f"The rows are out of order (first at {place}) and were sorted by time. `time_column=none` keeps their order."
    )
    by_time = np.argsort(stamps, kind="stable")
    return rows[by_time], stamps[by_time]


def _clock_was_set_back(stamps: NDArray[np.int64], falls: NDArray[np.int64]) -> bool:
    """Sorting would shuffle the two runs of a repeated hour into each other."""
    usual_step = np.median(np.diff(stamps))
    lost = stamps[falls - 1] + usual_step - stamps[falls]
    is_rare = bool((np.diff(stamps[falls]) > 24 * _HOUR).all())
    return is_rare and bool((np.abs(lost - _HOUR) <= min(usual_step / 2 + SECOND, _HOUR / 4)).all())

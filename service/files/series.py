"""What the reader makes of a file."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Series:
    values: NDArray[np.float64] | list[str | None]
    """Numbers of shape (rows, columns) with NaN where one is missing, or one column of labels."""
    columns: tuple[str, ...]
    available: tuple[str, ...]
    """Every column of the file, chosen or not."""
    times: NDArray[np.int64] | None = None
    """Unix time in microseconds. It never falls."""
    time_columns: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What was chosen, assumed or left out, in sentences for the user."""
    key: tuple[tuple[str, str], ...] = ()
    """If it is one of several in its table: the columns that tell them apart, each with its value."""
    places: NDArray[np.int64] | None = None
    """Where each row stands in the file."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def name(self) -> str:
        """Empty for a table's only series."""
        return ".".join(value or "(none)" for _, value in self.key)

    def take(self, rows: NDArray[np.int64]) -> "Series":
        values = [self.values[row] for row in rows.tolist()] if isinstance(self.values, list) else self.values[rows]
        times, places = (None if column is None else column[rows] for column in (self.times, self.places))
        return replace(self, values=values, times=times, places=places)

    @property
    def is_labels(self) -> bool:
        return isinstance(self.values, list)

    def time_at(self, index: int) -> str | None:
        """A row's time as RFC 3339 in UTC, or None if the file has no times."""
        if self.times is None:
            return None
        return (datetime(1970, 1, 1) + timedelta(microseconds=int(self.times[index]))).isoformat() + "Z"

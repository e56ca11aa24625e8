"""The last values as they were sent, from which a type words its alarms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.jit import inline

LENGTH = 256
RECENT = np.dtype([("count", "<i8"), ("rows", [("time", "<i8"), ("value", "<f8")], LENGTH)])


@inline
def keep(recent: Any, time: int, value: float) -> None:
    row = recent.rows[recent.count % LENGTH]
    row.time, row.value = time, value
    recent.count += 1


@dataclass(frozen=True)
class Recent:
    """Of one dimension, oldest first."""

    times: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, kept: np.void, times: Any = (), values: Any = ()) -> "Recent":
        """What was kept, followed by these."""
        count = int(kept["count"])
        rows = kept["rows"][np.arange(max(count - LENGTH, 0), count) % LENGTH]
        return cls(
            np.concatenate([rows["time"], np.asarray(times[-LENGTH:], np.int64)])[-LENGTH:],
            np.concatenate([rows["value"], values[-LENGTH:]])[-LENGTH:],
        )

    def last(self, length: int) -> "Recent":
        return Recent(self.times[-length:], self.values[-length:])

    def split(self, length: int) -> tuple["Recent", "Recent"]:
        """Those that are not missing, before the last `length` and among them."""
        known = ~np.isnan(self.values)
        late = np.arange(len(known)) >= len(known) - length
        before, after = known & ~late, known & late
        return Recent(self.times[before], self.values[before]), Recent(self.times[after], self.values[after])

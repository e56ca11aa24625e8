"""What a monitor reports."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from detectors.online.alarm import Alarm


@dataclass(frozen=True)
class Notice:
    """An alarm that the policy let through, with the stream's indices."""

    alarm: Alarm
    time: int | None
    summary: str


@dataclass(slots=True)
class Findings:
    notices: list[Notice]
    statistics: np.ndarray
    thresholds: np.ndarray
    last_restart: int | None = None  # The index of the detector's last alarm, let through or not.

    @classmethod
    def joined(cls, parts: "list[Findings]") -> "Findings":
        restarts = [part.last_restart for part in parts if part.last_restart is not None]
        return cls(
            [notice for part in parts for notice in part.notices],
            np.concatenate([part.statistics for part in parts]),
            np.concatenate([part.thresholds for part in parts]),
            restarts[-1] if restarts else None,
        )


class Reading(Struct, array_like=True):
    """What the detector last showed, so that a status needs no monitor. It is stored: add fields at the end."""

    statistic: float = 0.0
    threshold: float | None = None
    warmup: int = 0
    warmup_remaining: int = 0
    period: int | None = None
    pending: str | None = None  # the threshold simulation that the detector waits for
    tick_cost: float = 0.0
    takes_labels: bool = False
    arl: float | None = None

"""What a monitor reports."""

from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from detectors.monitor.incidents import Key, Turn
from detectors.monitor.types import Type
from detectors.online.alarm import Alarm


@dataclass(frozen=True)
class Notice:
    """An alarm that the policy let through, with the stream's indices."""

    alarm: Alarm
    time: int | None
    summary: str
    incident: Key | None = None
    recovery: bool = False

    def __repr__(self) -> str:
        return f"<Notice at {self.alarm.index}, {self.alarm.severity}: {self.summary}>"


@dataclass(slots=True)
class Findings:
    notices: list[Notice]
    statistics: np.ndarray
    thresholds: np.ndarray
    last_restart: int | None = None  # The index of the detector's last alarm, let through or not.
    turns: list[Turn] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: "list[Findings]") -> "Findings":
        if len(parts) < 2:
            return parts[0] if parts else cls([], np.empty(0), np.empty(0))
        restarts = [part.last_restart for part in parts if part.last_restart is not None]
        return cls(
            [notice for part in parts for notice in part.notices],
            np.concatenate([part.statistics for part in parts]),
            np.concatenate([part.thresholds for part in parts]),
            restarts[-1] if restarts else None,
            [turn for part in parts for turn in part.turns],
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
    type: Type = "gauge"
    guesses: bool = False  # whether the type is left to the monitor

"""What a detector reports."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["level", "spread", "shape", "limit", "spike"]
Severity = Literal["info", "warning", "critical"]
Direction = Literal["up", "down"]


@dataclass(frozen=True)
class Regime:
    """The values on one side of a change: an entry for each dimension (None if it had none), or each label's share."""

    mean: tuple[float | None, ...] = ()
    std: tuple[float | None, ...] = ()
    shares: dict[str, float] | None = None


@dataclass(frozen=True)
class Alarm:
    index: int
    """The observation that raised the alarm, counted from 0."""
    change_index: int
    """The first observation of the new regime."""
    statistic: float
    threshold: float
    kind: Kind
    direction: Direction | None
    dimensions: tuple[int, ...]
    """Those that moved, the clearest first."""
    before: Regime
    after: Regime
    routine: bool = False
    """Whether the stream's own past shows such behaviour to be usual for it."""
    severity: Severity = "warning"
    """`info` if routine, and `critical` if the values went far beyond all that is usual for the stream."""

"""What is told of an incident, and what it is worked out from. The structs are stored: add fields at the end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from detectors.online.alarm import Direction, Kind, Past, Severity

Reason = Literal["recovered", "settled", "closed"]


class Key(NamedTuple):
    """One observation of a stream. An incident is known by the one that raised its first alarm."""

    time: int | None
    index: int  # type: ignore[assignment]


class Move(Struct, array_like=True, frozen=True):
    """What one alarm said of one dimension or label, to know its like again."""

    kind: Kind
    subject: int | str
    before: float
    after: float
    is_relative: bool  # The stream's usual level moves, so only the size of the move says anything.


class Incident(Struct, array_like=True, frozen=True):
    key: Key
    change_index: int  # The first observation that was changed.
    opening: str  # The first alarm's sentence.
    summary: str
    severity: Severity  # The highest so far.
    kind: Kind
    direction: Direction | None
    dimension: int | None = None  # The one that `usual` and `peak` speak of.
    usual: tuple[float, float] | None = None
    peak: float | None = None
    size: float | None = None  # The largest move, in usual standard deviations.
    alarms: tuple[Key, ...] = ()  # The first and the latest, if there are many.
    alarm_count: int = 0
    moves: tuple[Move, ...] = ()
    end: Key | None = None
    reason: Reason | None = None
    expected: bool = False
    note: str | None = None


class Turn(NamedTuple):
    """Something happened to an incident at the observation `at`. `incident` is how it stood then."""

    event: Literal["opened", "joined", "escalated", "resolved"]
    at: int
    incident: Incident


@dataclass(frozen=True, slots=True)
class Watched:
    """A batch as the detector got it, with a row for each observation."""

    first: int  # The index of the first row.
    values: Any
    times: Any
    ticks: Any = None  # Each row's place on the detector's clock, if absent samples set that apart from its index.
    beyond_limits: Any = None  # True from the crossing of a limit until it is armed again.
    dimension_names: Sequence[str] | None = None
    type: str = "gauge"
    prices: Any = None  # The detector gets a price's returns, which do not show whether the price is back.
    pasts: Mapping[int, Past] = field(default_factory=dict)  # By row: what the detector remembered at its alarm.
    limits_on_totals: bool = False  # Of a stream that was found to be a counter, whose `values` are rates.

    def key(self, row: int) -> Key:
        return Key(None if self.times is None else int(self.times[row]), self.first + row)

    def tick(self, row: int) -> int:
        return self.first + row if self.ticks is None else int(self.ticks[row])

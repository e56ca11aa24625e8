"""Which of a detector's alarms are worth raising."""

from dataclasses import replace
from typing import Literal

from msgspec import Struct, field
from pydantic import BaseModel, ConfigDict, Field

from detectors.monitor.durations import Duration, microseconds
from detectors.monitor.incidents import Casebook
from detectors.online.alarm import Alarm, Regime


class Told(Struct, array_like=True):
    """The level that people last heard of, from which small steps add up."""

    type: str
    mean: tuple[float | None, ...]
    std: tuple[float | None, ...]


class Ledger(Struct, array_like=True):
    """What people have been told of a stream. No replay can bring it back, so it is stored apart from what was learned.

    The order of the fields is the stored format: add new ones at the end, with a default.
    """

    last_alarm_time: int | None = None
    last_notable_time: int | None = None  # Of the last alarm that was not routine.
    suppressed_count: int = 0
    incidents: Casebook = field(default_factory=Casebook)
    told: Told | None = None


class MinChange(BaseModel):
    """The least change worth an alarm. Each bound that is given must be reached."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)

    absolute: float | None = Field(None, ge=0, description="In the values' own unit.")
    relative: float | None = Field(None, ge=0, description="As a share of what it was before: 0.1 is 10%.")
    sigma: float | None = Field(None, ge=0, description="In standard deviations of the values before.")

    def reached(self, before: float | None, after: float | None, sigma: float | None) -> bool:
        if before is None or after is None:
            return True  # A change of unknown size is not known to be small.
        least = max(self.absolute or 0, (self.relative or 0) * abs(before), (self.sigma or 0) * (sigma or 0))
        return abs(after - before) >= least


class AlarmPolicy(BaseModel):
    direction: Literal["both", "up", "down", "none"] = Field(
        "both", description="Leave out changes the other way, or with none all changes."
    )
    min_change: MinChange | None = Field(None, description="Leave out smaller changes, until they add up.")
    cooldown: Duration | None = Field(
        None, description="Leave out alarms this soon after the last one, by the observations' times."
    )

    def raised(self, alarm: Alarm, time: int | None, ledger: Ledger, type: str = "gauge") -> Alarm | None:
        """The alarm as it is raised, if it is. Either way it is entered in the ledger."""
        # The cool-down after a routine alarm must not hide one that matters.
        previous = ledger.last_alarm_time if alarm.routine else ledger.last_notable_time
        ways = [alarm]
        if self.min_change is None or (ledger.told and ledger.told.type != type):
            ledger.told = None
        if self.min_change and alarm.kind in ("level", "shape") and alarm.before.mean:
            ledger.told = told = ledger.told or Told(type, alarm.before.mean, alarm.before.std)
            ways += _added_up(alarm, told)
        # A limit alarms only once, so nothing may hide it.
        raised = next((way for way in ways if way.kind == "limit" or self.admits(way, time or 0, previous)), None)
        if ledger.told and alarm.kind in ("level", "shape") and alarm.after.mean:
            # What went the unwanted way is never told, and must not be held against a later step the wanted way.
            unwanted = any(not self._wants(way.direction) for way in ways[1:])
            if raised or unwanted:
                ledger.told = Told(type, alarm.after.mean, ledger.told.std if unwanted else alarm.before.std)
        if raised is None:
            ledger.suppressed_count += 1
            return None
        ledger.last_alarm_time = time
        if not alarm.routine:
            ledger.last_notable_time = time
        return raised

    def admits(self, alarm: Alarm, time: int, previous_alarm_time: int | None) -> bool:
        """Times are Unix microseconds."""
        if (
            self.cooldown
            and previous_alarm_time is not None
            and 0 <= time - previous_alarm_time < microseconds(self.cooldown)
        ):
            return False
        # With several dimensions, one that moved far enough the right way is reason enough.
        moves = _moves(alarm)
        if not moves:
            return self._wants(alarm.direction)
        return any(
            self._wants(alarm.direction if len(moves) == 1 or alarm.before.shares else _way(alarm, before, after))
            and (self.min_change is None or self.min_change.reached(before, after, sigma))
            for before, after, sigma in moves
        )

    def _wants(self, direction: str | None) -> bool:
        return self.direction in ("both", direction) or (direction is None and self.direction != "none")


def _added_up(alarm: Alarm, told: Told) -> list[Alarm]:
    """The alarm as a move from the level that was last told, if it leads away from that."""
    if len(told.mean) != len(alarm.after.mean) or not alarm.dimensions:
        return []
    old, new = told.mean[alarm.dimensions[0]], alarm.after.mean[alarm.dimensions[0]]
    if old is None or new is None or _way(alarm, old, new) != alarm.direction:
        return []
    return [replace(alarm, before=Regime(told.mean, told.std))]


def _way(alarm: Alarm, before: float | None, after: float | None) -> str | None:
    if alarm.direction is None or before is None or after is None:
        return alarm.direction
    return "up" if after > before else "down"


def _moves(alarm: Alarm) -> list[tuple[float | None, float | None, float | None]]:
    """What changed, as (before, after, the standard deviation before)."""
    before, after = alarm.before, alarm.after
    if before.shares and after.shares:
        pairs = [(before.shares.get(key, 0.0), after.shares.get(key, 0.0)) for key in before.shares | after.shares]
        return [(old, new, (old * (1 - old)) ** 0.5) for old, new in pairs]
    means = [(before.mean[i], after.mean[i], before.std[i]) for i in alarm.dimensions if i < len(before.mean)]
    spreads = [(before.std[i], after.std[i], before.std[i]) for i in alarm.dimensions if i < len(before.std)]
    return {"level": means, "spike": means, "spread": spreads}.get(alarm.kind, means + spreads)

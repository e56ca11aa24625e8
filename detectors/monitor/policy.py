"""Which of a detector's alarms are worth raising."""

from typing import Literal

from msgspec import Struct
from pydantic import BaseModel, ConfigDict, Field

from detectors.monitor.durations import Duration, microseconds
from detectors.online.alarm import Alarm


class Ledger(Struct, array_like=True):
    """What people have been told of a stream. No replay can bring it back, so it is stored apart from what was learned.

    The order of the fields is the stored format: add new ones at the end, with a default.
    """

    last_alarm_time: int | None = None
    last_notable_time: int | None = None  # Of the last alarm that was not routine.
    suppressed_count: int = 0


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
    direction: Literal["both", "up", "down"] = Field("both", description="Leave out changes the other way.")
    min_change: MinChange | None = Field(None, description="Leave out smaller changes.")
    cooldown: Duration | None = Field(
        None, description="Leave out alarms this soon after the last one, by the observations' times."
    )

    def lets_through(self, alarm: Alarm, time: int | None, ledger: Ledger) -> bool:
        """Whether the alarm is raised. Either way it is entered in the ledger."""
        # The cool-down after a routine alarm must not hide one that matters.
        previous = ledger.last_alarm_time if alarm.routine else ledger.last_notable_time
        if not self.admits(alarm, time or 0, previous):
            ledger.suppressed_count += 1
            return False
        ledger.last_alarm_time = time
        if not alarm.routine:
            ledger.last_notable_time = time
        return True

    def admits(self, alarm: Alarm, time: int, previous_alarm_time: int | None) -> bool:
        """Times are Unix microseconds."""
        if (
            self.cooldown
            and previous_alarm_time is not None
            and time - previous_alarm_time < microseconds(self.cooldown)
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
        return self.direction in ("both", direction) or direction is None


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
    return {"level": means, "spread": spreads}.get(alarm.kind, means + spreads)

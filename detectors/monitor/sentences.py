"""An alarm as one plain sentence."""

import math
from collections.abc import Sequence
from typing import Any

from detectors.online.alarm import Alarm

_MOST_NAMED = 3
_FEW = 20  # Fewer labels than this do not support a percentage.
_OTHER_CHANGES: dict[str | None, str] = {"rhythm": "switches at another pace", "course": "changed its course"}


def summarize(name: str, alarm: Alarm, columns: Sequence[str] | None = None) -> str:
    """`columns` names the dimensions."""
    before, after = alarm.before, alarm.after
    several = max(len(before.mean), len(columns or ())) > 1
    if before.shares and after.shares:
        count = None if several else alarm.index - alarm.change_index + 1
        return f"{name}: {_shares(before.shares, after.shares, columns if several else None, count)}"
    if not several:
        return f"{name} {_change(alarm, 0)}"
    names = [columns[i] if columns else f"dimension {i}" for i in alarm.dimensions]
    if not names:
        return f"{name} changed in how its values are distributed"
    if alarm.kind == "shape" and not alarm.pattern and len(names) > 1:
        return f"{name}: {_listed(names)} changed in how they move together"
    others = f"; {_listed(names[1:])} changed too" if names[1:] else ""
    return f"{name}: {names[0]} {_change(alarm, alarm.dimensions[0])}{others}"


def _change(alarm: Alarm, dimension: int) -> str:
    if alarm.kind == "shape":
        return _OTHER_CHANGES.get(alarm.pattern, "changed in how its values are distributed")
    before, after = alarm.before.mean[dimension], alarm.after.mean[dimension]
    if alarm.pattern == "stuck":
        return f"is stuck at {after:z,.6g}: its value no longer varies"
    if alarm.kind == "spread":
        way = "steadier" if alarm.direction == "down" else "more variable"
        move = _move(alarm.before.std[dimension], alarm.after.std[dimension])
        what = "the standard deviation of its steps" if alarm.pattern == "steps" else "its standard deviation"
        return f"became {way}: {what} {move}" if move else f"became {way}"
    move, verb = _move(before, after), "fell" if alarm.direction == "down" else "rose"
    course = f"ran {'below' if alarm.direction == 'down' else 'above'} its usual course"
    if not move or not (alarm.direction is None or move.startswith(verb)):
        return course
    if alarm.pattern == "cycle":
        _, _, usual, _, now = move.split()
        return f"{course}: {now}, where {usual} is usual at this time"
    return f"stopped switching, and {move}" if alarm.pattern == "rhythm" else move


def _move(before: float | None, after: float | None) -> str | None:
    if before is None or after is None or before == after or not math.isfinite(after - before):
        return None
    # Three significant digits, or as many as it takes to show the difference.
    size = _magnitude(max(abs(before), abs(after)))
    decimals = max(2 - size, -_magnitude(abs(after - before)))
    style = f"z,.{max(decimals, 0)}f" if -5 <= size < 15 else f".{decimals + size + 1}g"
    return f"{'rose' if after > before else 'fell'} from {before:{style}} to {after:{style}}"


def _magnitude(number: float) -> int:
    return math.floor(math.log10(number))


def _shares(before: dict[Any, float], after: dict[Any, float], columns: Sequence[str] | None, count: int | None) -> str:
    # The label that did most to give the change away: its term of the χ² distance, which favours a rare one that grew.
    def surprise(key: Any) -> float:
        was = before.get(key, 0)
        return (after.get(key, 0) - was) ** 2 / max(was, 0.01)

    label = max(before | after, key=surprise)
    old, new = before.get(label, 0), after.get(label, 0)
    shown = columns[int(label)] if columns else label
    is_few = count and count < _FEW and math.isclose(new * count, round(new * count))
    now = f"{round(new * count)} of the last {count}" if count and is_few else _percent(new)
    return f"the share of {shown} {'rose' if new > old else 'fell'} from {_percent(old)} to {now}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

"""The sentence for a group: "50 streams at site=north rose at 12:05 UTC", then its first and its largest."""

from datetime import UTC, datetime

from service.webhooks.notices import ENDS, Notice

_VERBS = {
    "up": "rose",
    "down": "fell",
    "changed": "changed",
    "recovered": "went back to normal",
    "settled": "settled at a new level",
    "ended": "had an incident end",
    "incident.escalated": "got worse",
    "stream.silent": "stopped sending",
    "stream.resumed": "began to send again",
    "stream.deleted": "got deleted",
}


def summarise(members: list[Notice], place: dict[str, str]) -> str:
    first, largest = first_and_largest(members)
    if len(members) == 1:
        return first.summary
    streams = len({member.stream for member in members})
    subject = f"{streams:,} streams" if streams > 1 else str(first.stream)
    if place:
        subject += " at " + ", ".join(f"{key}={value}" for key, value in place.items())
    happenings = {_happening(member) for member in members}
    mixed = "ended" if first.type in ENDS else "changed"
    verb = _VERBS[happenings.pop() if len(happenings) == 1 else mixed]
    when = f"at {_moment(first):%H:%M} UTC" if streams > 1 else f"{len(members)} times from {_moment(first):%H:%M} UTC"
    if largest is first:
        return f"{subject} {verb} {when}. First and largest: {first.summary}"
    return f"{subject} {verb} {when}. First: {first.summary}" + (f". Largest: {largest.summary}" if largest else "")


def first_and_largest(members: list[Notice]) -> tuple[Notice, Notice | None]:
    largest = max(members, key=_size)
    return min(members, key=_moment), largest if _size(largest) else None


def _happening(notice: Notice) -> str:
    data = notice.data
    if notice.type == "incident.resolved":
        return data["reason"] if data.get("reason") in ("recovered", "settled") else "ended"
    if notice.type in _VERBS:
        return notice.type
    if data.get("recovery"):
        return "recovered"
    # A spread has a direction too, but its stream neither rose nor fell.
    return data.get("direction") or "changed" if data.get("kind") in ("level", "limit", "spike") else "changed"


def _moment(notice: Notice) -> datetime:
    field = {"alarm.raised": "change_time", "incident.opened": "started", "incident.resolved": "ended"}.get(notice.type)
    return datetime.fromisoformat(notice.data.get(field or "") or notice.timestamp).astimezone(UTC)


def _size(notice: Notice) -> float:
    """The move, in the stream's usual standard deviations; 0 if it is not known."""
    data = notice.data
    try:
        if "size" in data:
            return abs(data["size"])
        moved, before, after = data["dimensions"][0], data["before"], data["after"]
        return abs(after["mean"][moved] - before["mean"][moved]) / before["std"][moved]
    except (LookupError, TypeError, ZeroDivisionError):
        return 0

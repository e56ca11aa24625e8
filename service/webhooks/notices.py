"""An event on its way to a receiver, alone or as a group, and the form in which it is stored."""

import zlib
from collections.abc import Container

from pydantic import Field

from service.events.models import Event, Message

STARTS = ("incident.opened", "incident.escalated", "stream.silent")
ENDS = ("incident.resolved", "stream.resumed", "stream.deleted")

# Packing starts from these words, which brings an alarm down to a third. They are part of the stored format.
_WORDS = (
    b'"type":"stream.silent""type":"stream.resumed""members":[{"previous":{ is back to normal after  minutes; it peaked'
    b' at {"id":"inc_","type":"incident.resolved""type":"incident.opened","state":"open","reason":null,"started":"'
    b'","ended":null,"opening":"","size":,"peak":,"usual":{"low":,"high":},"alarms":["alm_"],"alarm_count":1,'
    b'"start_index":,"end_index":null,"expected":false,"note":null}} fell from "direction":"down","severity":"warning"'
    b'{"id":"alm_","type":"alarm.raised","timestamp":"20","stream":"","labels":{},"notify":true,"data":{"id":"alm_'
    b'","stream":"","method":"auto","labels":{},"index":,"time":"20","change_index":,"change_time":"20","statistic":'
    b',"threshold":,"kind":"level","direction":"up","dimensions":[0],"before":{"mean":[],"std":[]},"after":{"mean":['
    b'],"std":[]},"routine":false,"severity":"critical","incident":"inc_","recovery":false,"acknowledged":false,'
    b'"summary":" rose from '
)
_PACKED = b"z"  # Format 1 stored plain JSON.
_WINDOW = -13  # 8 KiB, without a header.


class Notice(Event):
    previous: "Notice | None" = None  # What the receiver was last told of this incident or silence.
    members: list["Notice"] = Field([])  # Of a group.
    alert: str | None = None  # The alert that stands for a group, at a receiver that cannot group.
    over: bool = False  # A start that is sent again when its end has passed.

    @property
    def parts(self) -> list["Notice"]:
        return self.members or [self]

    @property
    def ends(self) -> bool:
        return all(part.over or part.type in ENDS for part in self.parts)

    def message(self, base_url: str) -> Message:
        message = super().message(base_url)
        if self.members:
            message.data = self.data | {"events": [member.message(base_url) for member in self.members]}
        return message

    def as_one_of(self, wanted: Container[str]) -> "Notice":
        """An escalation past `min_severity` is the opening, for a webhook that does not ask for escalations."""
        if self.type == "incident.escalated" and self.type not in wanted:
            return self.model_copy(update={"type": "incident.opened"})
        return self


def span_of(event: Event) -> str | None:
    """The name of the incident or silence that an event starts, continues or ends."""
    if event.type.startswith("incident."):
        return f"incident:{event.data.get('id')}"
    return f"silence:{event.stream}" if event.type in STARTS + ENDS else None


def pack(event: Event) -> bytes:
    packer = zlib.compressobj(wbits=_WINDOW, memLevel=5, zdict=_WORDS)
    return _PACKED + packer.compress(event.model_dump_json(exclude_defaults=True).encode()) + packer.flush()


def unpack(stored: bytes | None, previous: bytes | None = None) -> Notice:
    """One that is gone or damaged becomes a notice that says so, since it must not hold up those behind it."""
    try:
        if stored and stored.startswith(_PACKED):
            stored = zlib.decompressobj(_WINDOW, _WORDS).decompress(stored[1:])
        notice = Notice.model_validate_json(stored or b"")
    except (ValueError, zlib.error):
        data = {"summary": "The stored event is damaged."}
        return Notice(id="", type="", timestamp="", stream=None, labels={}, notify=False, data=data)
    if previous:
        notice.previous = unpack(previous)
    return notice

"""Streams as the API shows them: one, or a filtered list. Reading needs no detector and waits for no writer."""

import asyncio
import base64
import heapq
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from service.common import times
from service.common.patterns import LabelFilter
from service.common.problems import Problem
from service.common.times import optional_time
from service.storage import keys
from service.storage.connection import Client
from service.storage.incidents.ids import open_id
from service.storage.scripts import GroupedScript, PartFailed
from service.storage.streams import catalog
from service.storage.streams.definition import StreamSettings
from service.storage.streams.head import Damaged, Head, State, decode_head, mute_end
from service.storage.streams.history import decode_settings
from service.storage.streams.lua import lua
from service.storage.streams.rows import kind_of, last_values

SPARKLINE_LENGTH = 60

Order = Literal["name", "trouble"]
_Place = tuple[int, int, str]  # a stream's place in a list: rank, minus the time of its open alarm, name
_ALARMING, _SILENT, _FINE = range(3)


@dataclass(frozen=True)
class Selection:
    prefix: str
    search: str
    labels: LabelFilter
    state: State | None
    alarming: bool | None


class StatusReader:
    def __init__(self, redis: Client) -> None:
        self._redis = redis
        self._script = GroupedScript(redis, lua("status"), "no-writes")

    async def status(self, name: str, sparkline: bool = False) -> dict[str, Any] | None:
        """A stream that cannot be read still has a status, whose `problem` says why."""
        own = keys.StreamKeys(name)
        script_keys = own.state, keys.alarms(own.partition), own.history, own.tail
        try:
            outcome, *found = await self._script.submit(own.partition, SPARKLINE_LENGTH * sparkline, script_keys)
            if outcome == b"absent":
                return None
            stored_format, stored_head, settings, damage, alarm, recent = found
            head = decode_head(stored_format, stored_head)
            status = _document(name, head, decode_settings(settings), damage and damage.decode(errors="replace"))
        except (Problem, PartFailed) as error:
            problem = error if isinstance(error, Problem) else Damaged(str(error), "Delete the stream")
            return _document(name, Head("", 0), StreamSettings(), problem.detail) | {"state": "warming_up"}
        status["last_alarm"] = alarm and msgspec.json.decode(alarm)
        if sparkline:
            status["sparkline"] = _sparkline(head, recent)
        return status

    async def page(
        self, selection: Selection, order: Order, cursor: str | None, limit: int, sparkline: bool
    ) -> dict[str, Any]:
        after = _place_in(cursor)
        now, search = times.now(), selection.search.casefold()
        counts = {"warming_up": 0, "watching": 0, "silent": 0, "alarming": 0}
        total = 0
        places: list[_Place] = []
        async for entries in catalog.entries(self._redis, selection.prefix):
            for name, entry in entries:
                if search and not any(search in text.casefold() for text in (name, *entry.labels.values())):
                    continue
                if selection.labels and not selection.labels.admits(entry.labels):
                    continue
                alarming = entry.open_alarm_time is not None
                counts[entry.state] += 1
                counts["alarming"] += alarming
                if selection.state not in (None, entry.state) or selection.alarming not in (None, alarming):
                    continue
                total += 1
                place = _place_by_trouble(name, entry, now) if order == "trouble" else (0, 0, name)
                if after is None or place > after:
                    places.append(place)
            places = heapq.nsmallest(limit + 1, places)
        statuses = await asyncio.gather(*(self.status(name, sparkline) for _, _, name in places[:limit]))
        following = base64.urlsafe_b64encode(msgspec.json.encode(places[limit - 1])) if places[limit:] else None
        items = [status for status in statuses if status]
        return {"items": items, "next": following and following.decode().rstrip("="), "total": total, "counts": counts}


def _place_by_trouble(name: str, entry: catalog.Entry, now: int) -> _Place:
    if mute_end(entry.muted_until, entry.planned_mute, now) is None:
        if entry.state == "silent" and entry.watched_for_silence:
            return _ALARMING, -(2**62), name
        if entry.open_alarm_time is not None:
            return _ALARMING, -entry.open_alarm_time, name
        if entry.state == "silent":
            return _SILENT, 0, name
    return _FINE, 0, name


def _place_in(cursor: str | None) -> _Place | None:
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(cursor + "=="), type=_Place) if cursor else None
    except ValueError:
        raise Problem(422, "cursor should be the `next` of an earlier page.", "cursor") from None


def _document(name: str, head: Head, settings: StreamSettings, problem: str | None) -> dict[str, Any]:
    reading, now = head.reading, times.now()
    start, end = head.planned_mute or (0, 0)
    # While the threshold is pending the detector has seen nothing, but what is stored will count.
    waiting = head.next_index - head.snapshot_index if reading.pending else 0
    return {
        "name": name,
        "state": head.state,
        "warmup": reading.warmup,
        "warmup_remaining": max(0, reading.warmup_remaining - waiting),
        "threshold_pending": reading.pending is not None,
        "next_index": head.next_index,
        "statistic": reading.statistic,
        "threshold": reading.threshold,
        "arl": reading.arl or settings.detector.get("arl"),
        "period": reading.period,
        "last_value": head.last_value,
        "last_time": optional_time(head.last_time),
        "last_seen": optional_time(head.last_seen),
        "created": times.format_time(head.created),
        "last_alarm": None,
        "alarming": head.open_alarm is not None,
        "open_alarm": head.open_alarm,
        "incident": open_id(name, head),
        "incident_severity": head.ledger.incidents.severity,
        "alarm_count": head.alarm_count,
        "suppressed_count": head.ledger.suppressed_count,
        "muted_until": optional_time(mute_end(head.muted_until, head.planned_mute, now)),
        "mute_planned": {"start": optional_time(start), "end": optional_time(end)} if start > now else None,
        "problem": problem,
        **settings.model_dump(),
        "dimensions": head.dimensions,
    }


def _sparkline(head: Head, pieces: list[tuple[bytes, bytes]]) -> list[Any]:
    values: list[Any] = []
    for kind, data in pieces:
        if kind not in (b"", kind_of(head)):
            break
        values[:0] = last_values(head, data, SPARKLINE_LENGTH - len(values))
    return values

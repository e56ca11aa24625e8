"""Streams as the API shows them: one, or a filtered list. Reading needs no detector and waits for no writer."""

import asyncio
from typing import Any

import msgspec

from detectors.monitor.watched import watched
from service.common import times
from service.common.problems import Problem
from service.common.times import optional_time
from service.storage import keys
from service.storage.connection import Client
from service.storage.incidents.ids import open_id
from service.storage.scripts import GroupedScript, PartFailed
from service.storage.streams.definition import StreamSettings
from service.storage.streams.head import Damaged, Head, decode_head, mute_end
from service.storage.streams.history import decode_settings
from service.storage.streams.index import Index
from service.storage.streams.lua import lua
from service.storage.streams.rows import Rows, last_rows
from service.streams.selection import Order, Selection, select

SPARKLINE_LENGTH = 60


class StatusReader:
    def __init__(self, redis: Client) -> None:
        self.index = Index(redis)
        self._script = GroupedScript(redis, lua("head", "status"), "no-writes")

    async def status(self, name: str, sparkline: bool = False) -> dict[str, Any] | None:
        """A stream that cannot be read still has a status, whose `problem` says why."""
        own = keys.StreamKeys(name)
        shared = keys.progress(own.partition), keys.sheets(own.partition)
        script_keys = *shared, own.state, keys.alarms(own.partition), own.history, own.tail
        try:
            outcome, *found = await self._script.submit(
                own.partition, SPARKLINE_LENGTH * sparkline, script_keys, [name]
            )
            if outcome == b"absent":
                return None
            stored_format, stored_head, progress, stored_settings, damage, alarm, chunks, tail = found
            head, settings = decode_head(stored_format, stored_head, progress), decode_settings(stored_settings)
            status = _document(name, head, settings, damage and damage.decode(errors="replace"))
        except (Problem, PartFailed) as error:
            problem = error if isinstance(error, Problem) else Damaged(str(error), "Delete the stream")
            return _document(name, Head("", 0), StreamSettings(), problem.detail) | {"state": "warming_up"}
        status["last_alarm"] = alarm and msgspec.json.decode(alarm)
        if sparkline:
            status |= _sparklines(head, settings, last_rows(head, chunks, tail, SPARKLINE_LENGTH))
        return status

    async def page(
        self, selection: Selection, order: Order, cursor: str | None, limit: int, sparkline: bool
    ) -> dict[str, Any]:
        await self.index.refresh()
        page = select(self.index, selection, order, cursor, limit)
        statuses = await asyncio.gather(*(self.status(name, sparkline) for name in page["items"]))
        return page | {"items": [status for status in statuses if status]}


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
        "late_count": head.late_count,
        "last_late": optional_time(head.last_late),
        "muted_until": optional_time(mute_end(head.muted_until, head.planned_mute, now)),
        "mute_planned": {"start": optional_time(start), "end": optional_time(end)} if start > now else None,
        "problem": problem,
        **settings.model_dump(),
        "dimensions": head.dimensions,
        "type": reading.type,
    }


def _sparklines(head: Head, settings: StreamSettings, rows: Rows) -> dict[str, Any]:
    if isinstance(rows.values, list):
        return {"sparkline": rows.values, "sparkline_watched": None}
    values = rows.values[:, :1]
    rates = watched(settings, "counter", values, rows.times) if head.reading.type == "counter" else None
    return {"sparkline": values[:, 0].tolist(), "sparkline_watched": None if rates is None else rates[:, 0].tolist()}

"""Single ticks of many streams, gathered into one request."""

import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from driftwire.client.errors import ServiceError
from driftwire.client.exchange import Call, Service, exchange, in_path, log, to_json, typed
from driftwire.client.observations import as_sent, microsecond, plain_value
from driftwire.records import Alarm, Sent

FULL = 1000  # ticks, at which `add` itself waits for the service
_KEPT_ALARMS = 10_000  # for a program that never asks for them

_Tick = tuple[str, Any, int]


@dataclass
class _Parcel:
    """It keeps its key until it is answered, so that no later attempt can double it."""

    ticks: list[_Tick]
    key: str = field(default_factory=lambda: str(uuid.uuid4()))


class Buffer:
    """`add` may be called at any time; only one `deliver` may run at once."""

    def __init__(self, on_alarm: Callable[[Alarm], object] | None) -> None:
        self._on_alarm = on_alarm
        self._ticks: deque[_Tick] = deque()
        self._parcels: deque[_Parcel] = deque()
        self._alarms: deque[Alarm] = deque(maxlen=_KEPT_ALARMS)
        self._refusals: deque[ServiceError] = deque(maxlen=1)

    def __len__(self) -> int:
        return len(self._ticks) + sum(len(parcel.ticks) for parcel in list(self._parcels))

    def add(self, stream: str, value: Any, timestamp: Any) -> None:
        in_path(stream)
        moment = time.time_ns() // 1000 if timestamp is None else microsecond(timestamp, 0)
        value = plain_value(value, 0)
        to_json((stream, value))  # What cannot be sent must not hold up the ticks behind it.
        self._ticks.append((stream, value, moment))

    def deliver(self, service: Service) -> Call[None]:
        """Raises only if the service stays away, and then keeps all that is not stored."""
        if count := len(self._ticks):
            self._parcels.append(_Parcel([self._ticks.popleft() for _ in range(count)]))
        while self._parcels:
            parcel = self._parcels[0]
            try:
                request = service.request("POST", "/v1/observations", _body(parcel.ticks), key=parcel.key)
                results = (yield from exchange(service, request))["streams"]
            except ServiceError as error:
                if error.is_temporary:
                    raise
                self._parcels.popleft()
                if error.status == 413 and (half := len(parcel.ticks) // 2):
                    self._parcels.extendleft([_Parcel(parcel.ticks[half:]), _Parcel(parcel.ticks[:half])])
                else:
                    self._refuse(
                        f"{len(parcel.ticks):,} buffered ticks were refused: {error}", error.status, error.field
                    )
            else:
                self._parcels.popleft()
                self._take_in(results)

    def outcome(self) -> list[Alarm]:
        """The alarms since the last time, unless there was a refusal to raise first."""
        if self._refusals:
            raise self._refusals.pop()
        return [self._alarms.popleft() for _ in range(len(self._alarms))]

    def _take_in(self, results: dict[str, Any]) -> None:
        alarms = []
        for stream, result in results.items():
            if "detail" in result:
                message = f"The buffered ticks of {stream!r} were refused: {result['detail']}"
                self._refuse(message, result.get("status"), result.get("field"))
            else:
                alarms += typed(result, Sent).alarms
        self._alarms += alarms
        for alarm in alarms if self._on_alarm else ():
            try:
                self._on_alarm(alarm)  # type: ignore[misc]
            except Exception:
                log.exception("on_alarm failed")

    def _refuse(self, message: str, status: int | None, part: str | None) -> None:
        log.error("%s", message)
        self._refusals.append(ServiceError(message, status, part))


def _body(ticks: list[_Tick]) -> dict[str, Any]:
    streams: dict[str, dict[str, list[Any]]] = {}
    for stream, value, moment in ticks:
        batch = streams.setdefault(stream, {"values": [], "timestamps": []})
        batch["values"].append(value)
        batch["timestamps"] += as_sent([moment])
    return {"streams": streams}

"""The live feed's server-sent events, and the place to go on from after a break."""

import json
from typing import Any

import httpx

from driftwire.client.errors import ServiceError
from driftwire.client.exchange import Patience, Service, typed
from driftwire.records import Event


class Feed:
    def __init__(self, service: Service, after: str | None, filters: dict[str, Any]) -> None:
        self._service, self._filters = service, filters
        self._patience = Patience(service.retry_for)
        self._position = after
        self._fields: dict[str, str] = {}

    def request(self) -> httpx.Request:
        self._fields = {}
        return self._service.request("GET", "/v1/events", query=self._filters | {"after": self._position})

    def take(self, line: str) -> Event | None:
        if line:
            name, _, value = line.partition(":")
            self._fields[name] = value.removeprefix(" ")
            return None
        fields, self._fields = self._fields, {}
        if "id" in fields:
            self._position, self._patience = fields["id"], Patience(self._service.retry_for)
        return typed(json.loads(fields["data"]) | {"position": self._position}, Event) if "data" in fields else None

    def pause_after(self, end: httpx.Response | httpx.RequestError) -> float:
        """Raises if connecting again is of no use."""
        if isinstance(end, httpx.RequestError):
            return self._patience.pause_after(self._service.silence(end))
        if end.is_success:
            return self._patience.pause_after(ServiceError(f"{self._service.address} ended the live feed."))
        return self._patience.pause_after(self._service.refusal(end), end)

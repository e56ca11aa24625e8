"""One request and its retries, written once for both clients.

A call is a generator that does no I/O. It yields a request, or seconds to pause, and is sent the response or the error.
"""

import logging
import os
import random
import time
from collections.abc import Generator
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
import msgspec

from detectors.errors import InputError
from driftwire.client.errors import ServiceError
from driftwire.client.observations import as_time, microsecond
from driftwire.records import as_record

Result = TypeVar("Result")
Call = Generator[httpx.Request | float, Any, Result]

log = logging.getLogger("driftwire")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_TIMEOUT = httpx.Timeout(150, connect=10)  # The service may take two minutes over a batch.


@dataclass
class Service:
    """Where the service is, and how patient to be with it."""

    url: httpx.URL
    headers: dict[str, str]
    retry_for: float
    most_numbers: int = 50_000
    """In one request. It falls if the service finds that too large."""

    @classmethod
    def at(cls, url: str | None, api_key: str | None, retry_for: float) -> "Service":
        url = url or os.environ.get("DRIFTWIRE_URL") or "http://127.0.0.1:8000"
        api_key = api_key or os.environ.get("DRIFTWIRE_API_KEY")
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL as error:
            raise InputError(f"The URL is not valid: {error}.", "url") from None
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError("The URL should look like http://127.0.0.1:8000.", "url")
        if api_key and not (api_key.isascii() and api_key.strip().isprintable()):
            raise InputError("The API key holds a character that no key has.", "api_key")
        return cls(base, {"Authorization": f"Bearer {api_key.strip()}"} if api_key else {}, retry_for)

    @property
    def address(self) -> str:
        return f"{self.url.scheme}://{self.url.netloc.decode()}"

    @property
    def transport_options(self) -> dict[str, Any]:
        # A proxy from the environment cannot reach this machine's loopback address. And plain HTTP to it has no use
        # for the certificates, which are slow to load.
        is_local = self.url.host in ("127.0.0.1", "localhost", "::1")
        return {"trust_env": not is_local, "verify": not (is_local and self.url.scheme == "http")}

    def request(
        self, method: str, path: str, body: Any = None, query: dict[str, Any] | None = None, key: str | None = None
    ) -> httpx.Request:
        """`body` is a JSON document, or the bytes of a file. `key` is the idempotency key."""
        headers = self.headers | ({"Idempotency-Key": key} if key else {})
        if body is not None:
            headers["Content-Type"] = "application/octet-stream" if isinstance(body, bytes) else "application/json"
            body = body if isinstance(body, bytes) else to_json(body)
        url = self.url.copy_with(raw_path=self.url.raw_path.partition(b"?")[0].rstrip(b"/") + path.encode())
        given = {name: _in_query(value) for name, value in (query or {}).items() if value is not None}
        extensions = {"timeout": _TIMEOUT.as_dict()}
        return httpx.Request(method, url, params=given, headers=headers, content=body, extensions=extensions)

    def refusal(self, response: httpx.Response) -> ServiceError:
        problem, status = _json_object(response) or {}, response.status_code
        detail = problem.get("detail") or f"{self.address} answered {status} {response.reason_phrase}."
        return ServiceError(str(detail), status, problem.get("field"))

    def silence(self, error: httpx.RequestError) -> ServiceError:
        return ServiceError(f"No answer from {self.address}: {str(error).rstrip('.') or type(error).__name__}.")


class Patience:
    """The pauses between the attempts of one outage."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._pause = seconds, _FIRST_PAUSE
        self.first_failure: float | None = None

    def pause_after(self, failure: ServiceError, response: httpx.Response | None = None) -> float:
        """Raises the failure once there is no point in trying again."""
        after = response.headers.get("Retry-After", "") if response is not None else ""
        asked, now = float(after) if after.isdecimal() else 0.0, time.monotonic()
        is_first = self.first_failure is None
        self.first_failure = now if self.first_failure is None else self.first_failure
        left = self.first_failure + self._seconds - now
        if not failure.is_temporary or asked >= left:
            raise failure
        if is_first:
            log.warning("%s Trying again for up to %g s.", failure, self._seconds)
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return max(asked, min(pause * random.uniform(0.5, 1), left))


def exchange(service: Service, request: httpx.Request) -> Call[dict[str, Any]]:
    """The answer's document."""
    patience = Patience(service.retry_for)
    while True:
        outcome = yield request
        if isinstance(outcome, httpx.RequestError):
            yield patience.pause_after(service.silence(outcome))
        elif outcome.status_code == 204:
            return {}
        elif outcome.is_success:
            if (document := _json_object(outcome)) is None:
                raise ServiceError(f"{service.address} answers, but not as driftwire does. Check the URL.", 200)
            return document
        elif request.method == "DELETE" and outcome.status_code == 404 and patience.first_failure is not None:
            return {}  # The attempt whose answer was lost did it.
        else:
            yield patience.pause_after(service.refusal(outcome), outcome)


def typed(document: Any, kind: type[Result]) -> Result:
    try:
        return as_record(document, kind)
    except msgspec.ValidationError as error:
        raise ServiceError(f"The server answers, but not as driftwire does ({error}). Check the URL.", 200) from None


def in_path(name: str) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"A name or an id is text that is not empty, not {name!r}.", "stream")
    # A bare "." or ".." would be taken out of the path.
    return quote(name, safe="", errors="surrogateescape").replace(".", "%2E")


def to_json(document: Any) -> bytes:
    try:
        return msgspec.json.encode(document, enc_hook=_plain)
    except (TypeError, UnicodeError) as error:
        raise InputError(f"This cannot be sent: {error}.") from None


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{value!r:.60} is no number, text or list")


def _in_query(value: Any) -> Any:
    if isinstance(value, dict):
        return to_json(value).decode()
    return as_time(microsecond(value, 0)).isoformat() if isinstance(value, date) else value


def _json_object(response: httpx.Response) -> dict[str, Any] | None:
    try:
        document = response.json()
    except ValueError:
        return None
    return document if isinstance(document, dict) else None

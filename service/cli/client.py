"""One stream of a running service, as the command line talks to it."""

import random
import time
from typing import Any
from urllib.parse import quote

import httpx

from detectors.errors import InputError
from service.cli.terminal import note

_TRY_AGAIN = (429, 502, 503, 504)
_PATIENCE_AT_FIRST = 2.0  # a server that never answered is more likely a wrong address than a restart
_LONGEST_PAUSE = 10.0


class RequestError(Exception):
    """`status` is None if no answer came, and then the request may or may not have been applied."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class StreamClient:
    def __init__(self, url: str, name: str, api_key: str | None, retry_for: float) -> None:
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL as error:
            raise InputError(f"--url: {error}.") from None
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError("--url should look like http://127.0.0.1:8000.")
        if api_key and not (api_key.isascii() and api_key.strip().isprintable()):
            raise InputError("The API key holds a character that no key has.")
        if not name:
            raise InputError("--stream needs a name.")
        self._http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {api_key.strip()}"} if api_key else {},
            timeout=httpx.Timeout(120, connect=10),
            # A proxy from the environment cannot reach this machine's loopback address.
            trust_env=base.host not in ("127.0.0.1", "localhost", "::1"),
        )
        self._address = f"{base.scheme}://{base.netloc.decode()}"
        # A bare "." or ".." would be taken out of the path.
        self._path = "/v1/streams/" + quote(name, safe="", errors="surrogateescape").replace(".", "%2E")
        self._retry_for = retry_for
        self._has_answered = False

    def close(self) -> None:
        self._http.close()

    def status(self) -> dict[str, Any]:
        return self._request("GET", self._path)

    def configure(self, settings: dict[str, Any]) -> dict[str, Any]:
        return self._request("PUT", self._path, json=settings)

    def ingest(self, batch: dict[str, Any], key: str) -> dict[str, Any]:
        """The key makes it safe to send again a batch whose answer was lost."""
        return self._request("POST", f"{self._path}/observations", json=batch, headers={"Idempotency-Key": key})

    def _request(self, method: str, path: str, **content: Any) -> dict[str, Any]:
        first_failure, pause = None, 0.1
        while True:
            try:
                response = self._http.request(method, path, **content)
            except httpx.RequestError as error:
                advice = "" if self._has_answered else " Is `driftwire serve` running there?"
                cause = str(error).rstrip(".") or type(error).__name__
                failure = RequestError(f"No answer from {self._address}: {cause}.{advice}")
                asked = 0.0
            else:
                self._has_answered = True
                if response.status_code not in _TRY_AGAIN:
                    return self._document(response)
                failure = self._refusal(response)
                asked = float(after) if (after := response.headers.get("Retry-After", "")).isdecimal() else 0.0
            patience = self._retry_for if self._has_answered else min(self._retry_for, _PATIENCE_AT_FIRST)
            if first_failure is None:
                first_failure = time.monotonic()
                if self._has_answered and patience:
                    note(f"{failure} Trying again for up to {patience:g} s.")
            if time.monotonic() + asked - first_failure >= patience:
                raise failure
            time.sleep(max(asked, pause * random.uniform(0.5, 1)))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _document(self, response: httpx.Response) -> dict[str, Any]:
        if not response.is_success:
            raise self._refusal(response)
        document = _json_object(response)
        if "next_index" not in document:
            raise RequestError(f"{self._address} answers, but not as driftwire does. Check --url.", 200)
        return document

    def _refusal(self, response: httpx.Response) -> RequestError:
        status = response.status_code
        detail = _json_object(response).get("detail") or f"{self._address} answered {status} {response.reason_phrase}."
        advice = " Give a key with --api-key or DRIFTWIRE_API_KEY." if status == 401 else ""
        return RequestError(f"{detail}{advice}", status)


def _json_object(response: httpx.Response) -> dict[str, Any]:
    try:
        document = response.json()
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}

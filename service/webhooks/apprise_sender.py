"""Sends through Apprise in a child process, which can be stopped and whose every connection the guard judges."""

import asyncio
import json
import os
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from time import monotonic
from typing import Any

from service.webhooks.guard import AddressPolicy, ForbiddenAddress
from service.webhooks.outcome import Outcome

UNUSABLE = "not an Apprise URL that can be used here, such as mailtos://user:password@example.com?to=ops@example.com"
_CHILD = Path(__file__).with_name("apprise_child.py")
_START_SECONDS = 60
_LONGEST_LINE = 2**24


class AppriseSender:
    def __init__(self, policy: AddressPolicy, timeout: float) -> None:
        self._policy = policy
        self._timeout = timeout
        self._child: Process | None = None
        self._turn = asyncio.Lock()
        self._refusal: str | None = None

    async def host_of(self, url: str) -> str | None:
        """None if Apprise cannot use the URL. Nothing is sent."""
        result = await self._request(url, None)
        return result["host"] or "" if result["usable"] else None

    async def send(self, url: str, body: bytes) -> Outcome:
        started = monotonic()
        try:
            result = await self._request(url, json.loads(body))
        except TimeoutError:
            return Outcome(round((monotonic() - started) * 1000), f"no answer within {self._timeout:g} s")
        except (OSError, EOFError):
            return Outcome(round((monotonic() - started) * 1000), "the process that runs Apprise has failed")
        duration = round((monotonic() - started) * 1000)
        if not result["usable"]:
            return Outcome(duration, UNUSABLE, permanent=True)
        if result["sent"]:
            return Outcome(duration)
        return Outcome(duration, self._refusal or "Apprise could not send it", response=result["complaint"] or None)

    async def close(self) -> None:
        child, self._child = self._child, None
        if child:
            with suppress(ProcessLookupError):
                child.kill()
            await child.communicate()

    async def _request(self, url: str, message: dict[str, str] | None) -> dict[str, Any]:
        async with self._turn:
            try:
                if self._child is None or self._child.returncode is not None:
                    async with asyncio.timeout(_START_SECONDS):
                        await self._start()
                self._refusal = None
                async with asyncio.timeout(self._timeout if message else _START_SECONDS):
                    self._write({"url": url, "message": message})
                    return await self._result()
            except BaseException:
                await self.close()
                raise

    async def _start(self) -> None:
        self._child = await asyncio.create_subprocess_exec(
            sys.executable,
            "-P",
            _CHILD,
            stdin=PIPE,
            stdout=PIPE,
            stderr=DEVNULL,
            env=_environment(),
            limit=_LONGEST_LINE,
        )
        await self._result()

    async def _result(self) -> dict[str, Any]:
        assert self._child and self._child.stdout
        while "address" in (said := json.loads(await self._child.stdout.readuntil())):
            self._write(self._allows(said["address"]))
        return said["result"]

    def _write(self, value: Any) -> None:
        assert self._child and self._child.stdin
        self._child.stdin.write(json.dumps(value).encode() + b"\n")

    def _allows(self, host: str) -> bool:
        try:
            address = ip_address(host)
        except ValueError:
            self._refusal = "this service does not show which address a name leads to; put the address in its URL"
            return False
        if not (allowed := self._policy.allows(address)):
            self._refusal = str(ForbiddenAddress(address))
        return allowed


def _environment() -> dict[str, str]:
    """Without the service's keys, passwords from .netrc, or a proxy, which would hide the address."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("DRIFTWIRE_")}
    kept = {name: value for name, value in kept.items() if not name.lower().endswith("_proxy")}
    if "SSL_CERT_FILE" in kept:
        kept["REQUESTS_CA_BUNDLE"] = kept["SSL_CERT_FILE"]
    return kept | {"NETRC": os.devnull, "no_proxy": "*"}

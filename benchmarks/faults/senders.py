"""Clients that send until they are told to stop, and retry each batch under one key until it is acknowledged."""

import itertools
import json
import random
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import httpx
import numpy as np
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from tests.support.series import path

_ANSWER_SECONDS = 5
_PATIENCE = 240
_REGIME_LENGTH = 600

Reply = dict[str, Any]


@dataclass(frozen=True)
class Stream:
    name: str
    method: str = "auto"
    dimensions: int = 1
    acknowledged: list[tuple[list[Any], Reply]] = field(default_factory=list)

    def values(self, seed: int) -> Iterator[Any]:
        """Endless noise whose level changes now and then, with a few values missing."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        for level in itertools.cycle([0, 6, -1, 8]):
            rows = rng.normal(level, size=(_REGIME_LENGTH, self.dimensions))
            for row in rows.tolist():
                if self.dimensions > 1:
                    yield row
                elif rng.random() < 0.01:
                    yield None
                else:
                    yield f"code {round(row[0])}" if self.method == "categorical" else row[0]


class Sender:
    """Sends over HTTP. Subclasses change the way."""

    def __init__(self, streams: list[Stream], ports: list[int], seed: int) -> None:
        self.streams = streams
        self.batches = self.retries = 0
        self.longest_wait = 0.0
        self._ports = ports
        self._seed = seed
        self._chance = random.Random(seed)
        self._http = httpx.Client(timeout=_ANSWER_SECONDS, trust_env=False, verify=False)

    def run(self, stop: threading.Event) -> None:
        sources = [stream.values(self._seed) for stream in self.streams]
        try:
            while not stop.wait(0.02):
                length = self._chance.choice([1, 1, 10, 40, 150])
                batches = [list(itertools.islice(source, length)) for source in sources]
                replies = self._until_acknowledged(f"{self._seed}-{self.batches}", batches)
                for stream, batch, reply in zip(self.streams, batches, replies, strict=True):
                    stream.acknowledged.append((batch, reply))
                self.batches += 1
        finally:
            self._close()

    def _until_acknowledged(self, key: str, batches: list[list[Any]]) -> list[Reply]:
        started = time.monotonic()
        while time.monotonic() < started + _PATIENCE:
            if replies := self._attempt(self._chance.choice(self._ports), key, batches):
                self.longest_wait = max(self.longest_wait, time.monotonic() - started)
                return replies
            self.retries += 1
            time.sleep(0.05)
        raise AssertionError(f"{self.streams[0].name} had no acknowledgement in {_PATIENCE} s")

    def _attempt(self, port: int, key: str, batches: list[list[Any]]) -> list[Reply] | None:
        reply = self._post(port, path(self.streams[0].name, "observations"), key, batches[0])
        return [reply] if reply else None

    def _post(self, port: int, route: str, key: str, body: Any) -> Reply | None:
        try:
            response = self._http.post(f"http://127.0.0.1:{port}{route}", json=body, headers={"Idempotency-Key": key})
        except httpx.TransportError:
            return None
        if response.status_code == 503 and "Retry-After" in response.headers:
            return None
        assert response.status_code == 200, response.text
        return response.json()

    def _close(self) -> None:
        self._http.close()


class ManySender(Sender):
    """Sends to all its streams in one request."""

    def _attempt(self, port: int, key: str, batches: list[list[Any]]) -> list[Reply] | None:
        names = [stream.name for stream in self.streams]
        if not (
            reply := self._post(port, "/v1/observations", key, {"streams": dict(zip(names, batches, strict=True))})
        ):
            return None
        assert not reply["failed"], reply
        return [reply["streams"][name] for name in names]


class SocketSender(Sender):
    """Keeps one WebSocket for as long as it works."""

    _socket: ClientConnection | None = None

    def _attempt(self, port: int, key: str, batches: list[list[Any]]) -> list[Reply] | None:
        try:
            if self._socket is None:
                url = f"ws://127.0.0.1:{port}{path(self.streams[0].name, 'ws')}"
                self._open = ExitStack()
                self._socket = self._open.enter_context(
                    connect(url, proxy=None, open_timeout=_ANSWER_SECONDS, close_timeout=0)
                )
            self._socket.send(json.dumps({"id": key, "values": batches[0]}))
            reply = json.loads(self._socket.recv(_ANSWER_SECONDS))
        except (OSError, WebSocketException):
            self._hang_up()
            return None
        assert reply["id"] == key and reply.get("status", 503) == 503, reply
        return None if "status" in reply else [reply]

    def _hang_up(self) -> None:
        if self._socket:
            self._open.close()
            self._socket = None

    def _close(self) -> None:
        self._hang_up()
        super()._close()


def senders_for(ports: list[int], seed: int, methods: list[str]) -> list[Sender]:
    """One for each way of sending, one for each further method, and two that write to the same stream."""
    contested = Stream("two writers")
    plans: list[tuple[type[Sender], list[Stream]]] = [
        (Sender, [Stream("EUR/USD")]),
        (SocketSender, [Stream("socket")]),
        (ManySender, [Stream(f"many-{number}") for number in range(6)]),
        (Sender, [Stream("wide", dimensions=3)]),
        (Sender, [contested]),
        (SocketSender, [contested]),
        *((Sender, [Stream(method, method)]) for method in methods),
    ]
    return [kind(streams, ports, 100 * seed + number) for number, (kind, streams) in enumerate(plans)]

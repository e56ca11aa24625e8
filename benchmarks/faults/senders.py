"""Clients that send until they are told to stop, and retry each batch until it is acknowledged."""

import itertools
import json
import random
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from benchmarks.faults.streams import Reply, Stream, times
from tests.support.mosquitto import Mosquitto
from tests.support.series import neighbours, path

_ANSWER_SECONDS = 5
_PATIENCE = 240
# As Java's client and `curl --http2` send with every request.
_OFFER = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAAAAIAAAAB"}

Part = tuple[Stream, list[Any]]


class Sender:
    """Sends over HTTP, under an idempotency key. Subclasses change the way."""

    _lengths = (1, 1, 10, 40, 150)
    _fickleness = 1.0  # the chance that it picks a replica anew, when the last one has answered

    def __init__(self, streams: list[Stream], ports: list[int], seed: int) -> None:
        self.streams = streams
        self.batches = self.retries = 0
        self.longest_wait = 0.0
        self._ports, self._port = ports, ports[0]
        self._seed = seed
        self._chance = random.Random(seed)
        self._http = httpx.Client(timeout=_ANSWER_SECONDS, trust_env=False, verify=False)
        self._rows = 0  # acknowledged, of each stream

    def run(self, stop: threading.Event) -> None:
        sources = [stream.values(self._seed) for stream in self.streams]
        try:
            while not stop.wait(0.02):
                length = self._chance.choice(self._lengths)
                parts = self._cut([list(itertools.islice(source, length)) for source in sources])
                replies = self._until_acknowledged(f"{self._seed}-{self.batches}", parts)
                for (stream, batch), reply in zip(parts, replies, strict=True):
                    stream.acknowledged.append((batch, reply))
                self.batches += 1
                self._rows += length
        finally:
            self._close()

    def _cut(self, batches: list[list[Any]]) -> list[Part]:
        return list(zip(self.streams, batches, strict=True))

    def _until_acknowledged(self, key: str, parts: list[Part]) -> list[Reply]:
        started, has_failed = time.monotonic(), False
        while time.monotonic() < started + _PATIENCE:
            if has_failed or self._chance.random() < self._fickleness:
                self._port = self._chance.choice(self._ports)
            if replies := self._attempt(self._port, key, parts):
                self.longest_wait = max(self.longest_wait, time.monotonic() - started)
                return replies
            self.retries, has_failed = self.retries + 1, True
            time.sleep(0.05)
        raise AssertionError(f"{self.streams[0].name} had no acknowledgement in {_PATIENCE} s")

    def _attempt(self, port: int, key: str, parts: list[Part]) -> list[Reply] | None:
        ((stream, batch),) = parts
        response = self._post(port, path(stream.name, "observations"), json=batch, headers={"Idempotency-Key": key})
        return [response.json()] if response else None

    def _post(self, port: int, route: str, **request: Any) -> httpx.Response | None:
        try:
            response = self._http.post(f"http://127.0.0.1:{port}{route}", **request)
        except httpx.TransportError:
            return None
        if response.status_code == 503 and "Retry-After" in response.headers:
            return None
        assert response.is_success, response.text
        return response

    def _close(self) -> None:
        self._http.close()


class ManySender(Sender):
    """Sends to all its streams in one request."""

    def _attempt(self, port: int, key: str, parts: list[Part]) -> list[Reply] | None:
        body = {"streams": {stream.name: batch for stream, batch in parts}}
        if not (response := self._post(port, "/v1/observations", json=body, headers={"Idempotency-Key": key})):
            return None
        reply = response.json()
        assert not reply["failed"], reply
        return [reply["streams"][stream.name] for stream, _ in parts]


class LineSender(Sender):
    """As a collector: a value or a few for each of many streams, with no key. Each request offers an upgrade."""

    _lengths = (*[1] * 11, 30)
    _fickleness = 0.02

    def _attempt(self, port: int, key: str, parts: list[Part]) -> list[Reply] | None:
        lines = [
            f"{stream.name.replace('.', ' ')}={value!r} {second}"
            for stream, batch in parts
            for second, value in zip(times(self._rows, len(batch)), batch, strict=True)
        ]
        stored = self._post(port, "/api/v2/write?precision=s", content="\n".join(lines), headers=_OFFER)
        return [{}] * len(parts) if stored else None


class MqttSender(Sender):
    """Publishes to a broker, which answers before the service has the readings."""

    _lengths = (1, 1, 1, 1, 12)

    def __init__(self, stream: Stream, broker: Mosquitto, seed: int) -> None:
        super().__init__([stream], [broker.port], seed)
        self._broker = broker

    def _attempt(self, port: int, key: str, parts: list[Part]) -> list[Reply] | None:
        ((stream, batch),) = parts
        topic, field = stream.name.split(".")
        rows = zip(times(self._rows, len(batch)), batch, strict=True)
        self._broker.publish(*((topic, json.dumps({"ts": second, field: value})) for second, value in rows))
        return [{}]


class SocketSender(Sender):
    """Keeps one WebSocket for as long as it works, and sends several messages before it reads a reply."""

    _socket: ClientConnection | None = None

    def _cut(self, batches: list[list[Any]]) -> list[Part]:
        return [(self.streams[0], batches[0][first : first + 8]) for first in range(0, len(batches[0]), 8)]

    def _attempt(self, port: int, key: str, parts: list[Part]) -> list[Reply] | None:
        replies: list[Reply] = []
        with suppress(OSError, WebSocketException):
            if self._socket is None:
                url = f"ws://127.0.0.1:{port}{path(self.streams[0].name, 'ws')}"
                self._open = ExitStack()
                self._socket = self._open.enter_context(
                    connect(url, proxy=None, open_timeout=_ANSWER_SECONDS, close_timeout=0, max_queue=None)
                )
            for number, (_, batch) in enumerate(parts):
                self._socket.send(json.dumps({"id": f"{key}-{number}", "values": batch}))
            for number in range(len(parts)):
                reply = json.loads(self._socket.recv(_ANSWER_SECONDS))
                assert reply["id"] == f"{key}-{number}" and reply.get("status", 503) == 503, reply
                if "status" in reply:
                    break
                replies.append(reply)
        if len(replies) < len(parts):
            return self._hang_up()
        places = [reply["next_index"] for reply in replies]
        assert places == sorted(places), f"{self.streams[0].name}: a message got ahead of one that was refused"
        return replies

    def _hang_up(self) -> None:
        if self._socket:
            self._open.close()
            self._socket = None

    def _close(self) -> None:
        self._hang_up()
        super()._close()


def senders_for(ports: list[int], broker: Mosquitto, seed: int, methods: list[str], fleet: int) -> list[Sender]:
    """One for each way of sending, one for each further method, and two that write to the same stream."""
    contested = Stream("two writers")
    plans: list[tuple[type[Sender], list[Stream]]] = [
        (Sender, [Stream("EUR/USD")]),
        (SocketSender, [Stream("socket")]),
        (ManySender, [Stream(f"many-{number}") for number in range(6)]),
        (LineSender, [Stream(name, timed=True) for name in neighbours("fleet.f", fleet, 1 + fleet // 10)]),
        (Sender, [Stream("wide", dimensions=3)]),
        (Sender, [contested]),
        (SocketSender, [contested]),
        *((Sender, [Stream(method, method)]) for method in methods),
    ]
    senders = [kind(streams, ports, 100 * seed + number) for number, (kind, streams) in enumerate(plans)]
    return [*senders, MqttSender(Stream("sensor.level", timed=True), broker, seed)]

"""What a fleet sends: one two-decimal reading for each of its streams, in each protocol."""

import json
import struct
from typing import NamedTuple

import cramjam
import numpy as np

INTERVAL = 10  # seconds


class Request(NamedTuple):
    path: str
    headers: dict[str, str]
    body: bytes


class Fleet:
    """Streams `first` to `first + count`, ten on each host."""

    def __init__(self, count: int, first: int = 0) -> None:
        self._random = np.random.default_rng(first)
        self._levels = self._random.uniform(10, 90, count)
        self._tags = [{"cpu": f"cpu{n % 10}", "host": f"host-{n // 10}"} for n in range(first, first + count)]
        self._lines = ["cpu," + ",".join(map("=".join, tags.items())) + " usage=" for tags in self._tags]
        self._labels = [
            b"".join(_field(1, _field(1, key.encode()) + _field(2, value.encode())) for key, value in pairs.items())
            for pairs in ({"__name__": "cpu_usage", **tags} for tags in self._tags)
        ]

    def scrape(self, protocol: str, time: int) -> Request:
        values = (self._levels + self._random.normal(size=len(self._levels))).round(2).tolist()
        if protocol == "line protocol":
            lines = (f"{line}{value} {time}000000000\n" for line, value in zip(self._lines, values, strict=True))
            return Request("/write", {}, "".join(lines).encode())
        if protocol == "remote write":
            stamp = b"\x10" + _varint(time * 1000)
            message = b"".join(
                _field(1, labels + _field(2, b"\x09" + struct.pack("<d", value) + stamp))
                for labels, value in zip(self._labels, values, strict=True)
            )
            headers = {"Content-Encoding": "snappy", "Content-Type": "application/x-protobuf"}
            return Request("/api/v1/write", headers, bytes(cramjam.snappy.compress_raw(message)))
        streams = {
            f"{tags['host']}/{tags['cpu']}": {"value": value, "timestamp": time}
            for tags, value in zip(self._tags, values, strict=True)
        }
        return Request("/v1/observations", {}, json.dumps({"streams": streams}).encode())


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)


def _field(number: int, content: bytes) -> bytes:
    return _varint(number * 8 + 2) + _varint(len(content)) + content

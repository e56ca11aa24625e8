"""The bytes of what a monitor has learned: a CRC-32, then a MessagePack array. Add fields at the end."""

import zlib

import msgspec

from detectors.errors import StateError
from detectors.monitor.pace import Pace


class Snapshot(msgspec.Struct, array_like=True):
    start: int  # The index of the detector's first observation.
    pace: Pace | None
    detector: bytes

    def encode(self) -> bytes:
        data = msgspec.msgpack.encode(self)
        return zlib.crc32(data).to_bytes(4) + data

    @classmethod
    def decode(cls, stored: bytes) -> "Snapshot":
        try:
            if stored[:4] == zlib.crc32(stored[4:]).to_bytes(4):
                return msgspec.msgpack.decode(stored[4:], type=cls)
        except ValueError:
            pass
        raise StateError("the snapshot is damaged")

"""The bytes of what a monitor has learned: a CRC-32, then a MessagePack array. Add fields at the end."""

import zlib

import msgspec

from detectors.errors import StateError
from detectors.monitor.pace import Pace
from detectors.monitor.settings import MonitorSettings
from detectors.monitor.types import Type


class Snapshot(msgspec.Struct, array_like=True):
    start: int  # The index of the first observation.
    pace: Pace
    detector: bytes
    channels: list[bytes] | None
    type: Type  # The one in use.
    guesses: bool  # Whether that is left to the monitor.
    last_found: int = -1  # The index of the last alarm, let through or not.

    @classmethod
    def new(cls, settings: MonitorSettings, start: int, guess_type: bool, first_guess: Type = "gauge") -> "Snapshot":
        plain = all(settings.detector.get(name) == "auto" for name in ("method", "preprocess"))
        if guess_type and plain and not settings.type:
            return cls(start, Pace(), b"", None, "counter" if first_guess == "counter" else "gauge", True)
        return cls(start, Pace(), b"", None, (settings.takes_numbers and settings.type) or "gauge", False)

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

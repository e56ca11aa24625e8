"""Standard input: a whole file if it ends at once, and else lines as they come."""

import os
import select
import stat
import sys
import time
from collections.abc import Iterator

from service.files.reader import LOCAL_BYTES
from service.files.unpack import read_bounded

# A writer that pauses this long, or goes on for that long, is taken for a live one.
_PAUSE_SECONDS, _LONGEST_START_SECONDS = 0.5, 3.0
_CHUNK = 1 << 20
_LONGEST_LINE = 1 << 24


def start_of_input() -> tuple[bytes, bool]:
    """What has come so far, and whether that is all."""
    try:
        descriptor = sys.stdin.fileno()
    except OSError:
        descriptor = None
    if descriptor is None or stat.S_ISREG(os.fstat(descriptor).st_mode):
        return read_bounded(sys.stdin.buffer, LOCAL_BYTES), True
    start = bytearray()
    while b"\n" not in start[-_CHUNK:] and len(start) < _LONGEST_LINE:
        if not (chunk := os.read(descriptor, _CHUNK)):
            return bytes(start), True
        start += chunk
    deadline = time.monotonic() + _LONGEST_START_SECONDS
    while time.monotonic() < deadline and len(start) < 64 * _CHUNK and _is_ready(descriptor, _PAUSE_SECONDS):
        if not (chunk := os.read(descriptor, _CHUNK)):
            return bytes(start), True
        start += chunk
    return bytes(start), False


def rest_of_input(start: bytes) -> bytes:
    return start + read_bounded(sys.stdin.buffer, LOCAL_BYTES - len(start))


def lines_of_input(start: bytes) -> Iterator[list[bytes]]:
    """Each time, all whole lines that have come since the last."""
    descriptor, waiting = sys.stdin.fileno(), start
    while True:
        *lines, waiting = waiting.split(b"\n")
        if lines:
            yield lines
        if not (chunk := os.read(descriptor, _CHUNK)):
            break
        waiting += chunk
        while len(waiting) < _CHUNK and _is_ready(descriptor, 0) and (chunk := os.read(descriptor, _CHUNK)):
            waiting += chunk
    if waiting:
        yield [waiting]


def _is_ready(descriptor: int, seconds: float) -> bool:
    return bool(select.select([descriptor], [], [], seconds)[0])

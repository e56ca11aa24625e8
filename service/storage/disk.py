"""Keeps the embedded Valkey from filling its disk, and gives space back.

Valkey appends every write to a log, which shrinks only when it is written anew beside the old one. So new data is
refused while there is still room for one such copy.
"""

import logging
import math
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

# Given up when the disk is full, so that deletes can be logged even if another program took the last byte.
_RESERVE = "reserve"
_MOST_RESERVE = 16 * 2**20
# Room for the writes between two looks. A small disk gets an eighth of its size.
_MOST_MARGIN = 128 * 2**20
_REWRITE_PAUSE = 2.0  # seconds between attempts, in case they fail


def is_marked_full(folder: Path) -> bool:
    return not (folder / _RESERVE).exists()


@dataclass(frozen=True)
class Space:
    """In bytes. `free` counts the reserve and a half-written copy as free, since both are given back."""

    free: int
    margin: int
    data: int

    @property
    def needed(self) -> int:
        return self.data + self.margin

    @property
    def tight(self) -> bool:
        return self.free < 2 * self.needed


def measure(folder: Path, info: dict[str, Any]) -> Space:
    """`info` is Valkey's. The data's size in memory is a little more than that of its copy on disk."""
    total, _, free = shutil.disk_usage(folder)
    for path in (folder / _RESERVE, *folder.glob("temp-*.aof")):
        with suppress(OSError):
            free += path.stat().st_size
    data = info.get("used_memory_dataset", 0)
    if data > info.get("used_memory", 0):  # An unsigned subtraction of estimates has gone below zero.
        data = 0
    return Space(free, min(_MOST_MARGIN, total // 8), data)


class DiskGuard:
    """Decides from the free space whether Valkey takes new data, and when it rewrites its log."""

    def __init__(self, folder: Path, memory_limit: int) -> None:
        self._folder = folder
        self._memory_limit = memory_limit
        self._full = False
        self._peak = 0  # the data's size, since the last rewrite
        self._next_rewrite = -math.inf

    def options(self, info: dict[str, Any]) -> dict[str, str]:
        """What Valkey's settings have to be now."""
        space = measure(self._folder, info)
        # A full disk takes data again only with some room to spare, so that it does not flap.
        full = space.free < space.needed + (space.margin // 4 if self._full else 0) or not self._hold_reserve(space)
        if full:
            (self._folder / _RESERVE).unlink(missing_ok=True)
        if full and not self._full:
            sizes = {"free_bytes": space.free, "needed_bytes": space.needed}
            log.error("Disk full: new data is refused. Free space in %s, or delete streams.", self._folder, extra=sizes)
        elif self._full and not full:
            log.info("The disk has room again.")
        self._full = full
        if full:
            # Out of memory, Valkey still reads and deletes. With `always`, a write that fails would end it.
            return {"maxmemory": "1", "appendfsync": "everysec"}
        return {"appendfsync": "always", "maxmemory": str(self._memory_limit)}

    def _hold_reserve(self, space: Space) -> bool:
        if is_marked_full(self._folder):
            try:
                with (self._folder / _RESERVE).open("wb") as reserve:
                    size = min(_MOST_RESERVE, space.margin // 2)
                    if hasattr(os, "posix_fallocate"):
                        os.posix_fallocate(reserve.fileno(), 0, size)
                    else:
                        reserve.write(bytes(size))
            except OSError:
                return False
        return True

    def wants_rewrite(self, info: dict[str, Any], now: float) -> bool:
        """Valkey's own rule looks only at the log's growth, so it would keep the space of deleted streams."""
        size = info.get("aof_current_size", 0)
        space = measure(self._folder, info)
        self._peak = max(self._peak, space.data)
        if info["aof_rewrite_in_progress"] or now < self._next_rewrite or space.free < space.data:
            return False
        # Deletes during a rewrite count into the base size, so `shrunk` must not wait for the log to pass it.
        shrunk = self._peak - space.data > max(space.data // 2, space.margin // 32)
        bloated = size > info.get("aof_base_size", 0) and size - space.data > space.needed // 8
        if wanted := shrunk or (space.tight and bloated):
            self._peak, self._next_rewrite = space.data, now + _REWRITE_PAUSE
        return bool(wanted)

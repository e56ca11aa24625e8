"""How near the store is to full, for the dashboard and the log."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from fastapi import APIRouter, FastAPI, Request
from pydantic import BaseModel, Field

from service.common import tasks
from service.common.outages import UNAVAILABLE
from service.settings import Settings
from service.storage import disk
from service.storage.connection import Client, primaries_info

log = logging.getLogger(__name__)

_WARNING_SHARE = 0.75  # Histories fill over weeks, so this leaves days to act.
_LOOK_SECONDS = 5
_REMINDER_SECONDS = 600


class Capacity(BaseModel):
    memory_used: int | None = Field(None, description="Bytes, on the fullest node; null if Redis does not tell.")
    memory_limit: int | None = Field(None, description="Bytes, on that node; null if it has no limit.")
    disk_free: int | None = Field(None, description="Bytes, for the embedded Valkey only.")
    full: bool = Field(False, description="New data is being refused.")
    warnings: list[str] = Field([], description="What is running out, and what to do.", examples=[[]])


async def capacity(redis: Client, settings: Settings) -> Capacity:
    if not (infos := await primaries_info(redis)):
        return Capacity()
    info = max(infos, key=lambda info: info["used_memory"] / (info.get("maxmemory") or 2**64))
    used = info["used_memory"] - info.get("mem_not_counted_for_evict", 0)
    found = Capacity(memory_used=used, memory_limit=info.get("maxmemory") or None)
    if folder := settings.embedded_folder:
        space = disk.measure(folder, info)
        found.disk_free = space.free
        sizes = f"{_size(space.free)} free, and the store needs {_size(space.needed)}. Free space, or delete streams."
        if disk.is_marked_full(folder):
            found.full, found.memory_limit = True, settings.store_memory_bytes or None
            found.warnings.append(f"Disk full: new data is refused. The data folder has {sizes}")
        elif space.tight:
            found.warnings.append(f"The disk is nearly full. The data folder has {sizes}")
    if (limit := found.memory_limit) and used >= _WARNING_SHARE * limit:
        found.full |= used >= limit
        setting = "DRIFTWIRE_STORE_MEMORY_BYTES" if folder else "Redis's maxmemory"
        found.warnings.append(
            f"The store uses {used / limit:.0%} of its {_size(limit)} of memory, and refuses new data at 100%. "
            f"Raise {setting}, shorten `history`, or delete streams."
        )
    return found


def _size(count: int) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.0f} MiB"


async def _log_warnings(app: FastAPI) -> None:
    while True:
        warnings = []
        with suppress(OSError, *UNAVAILABLE):
            warnings = (await capacity(app.state.redis, app.state.settings)).warnings
        for warning in warnings:
            log.warning(warning)
        await asyncio.sleep(_REMINDER_SECONDS if warnings else _LOOK_SECONDS)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    watching = asyncio.create_task(_log_warnings(app))
    try:
        yield
    finally:
        await tasks.cancel(watching)


router = APIRouter(tags=["Probes"], lifespan=_lifespan)


@router.get("/v1/storage", summary="How full is the store?")
async def get_capacity(request: Request) -> Capacity:
    return await capacity(request.app.state.redis, request.app.state.settings)

"""Ends background tasks."""

import asyncio
from typing import Any


async def cancel(task: asyncio.Task[Any]) -> None:
    """Asks until the task has ended: on Python 3.11, a Redis command that is just completing swallows a cancel."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.1)

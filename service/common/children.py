"""Child processes for work that would hold the interpreter's lock, or that must be stoppable."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any, TypeVar

from service.common.garbage import collect_rarely
from service.common.problems import Problem

Result = TypeVar("Result")


class Children:
    """A pool that starts on first use, and again after a child died or `stop` was called."""

    def __init__(self, count: int = 1) -> None:
        self._count = count
        self._pool: ProcessPoolExecutor | None = None

    async def run(self, function: Callable[..., Result], *args: Any) -> Result:
        if self._pool is None:
            self._pool = ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _settle_in)
        pool = self._pool
        try:
            return await asyncio.wrap_future(pool.submit(function, *args))
        except BrokenProcessPool:
            if self._pool is pool:
                self.stop()
            raise Problem(503, "The process that did this work ended unexpectedly. Try again.") from None

    def stop(self) -> None:
        if self._pool is None:
            return
        # The executor has no public way to end its workers before Python 3.14.
        for process in list(self._pool._processes.values()):
            process.kill()
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = None


def _settle_in() -> None:
    collect_rarely()
    # Requests come first, and a signal to the whole process group must let the server finish those in flight.
    os.nice(5)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

"""Tells that numba is compiling, so that a first start does not look like a hang."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_REPORT_SECONDS = 3


class _Progress(event.Listener):
    """numba calls it around each compilation, and not for a kernel that it finds on disk."""

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say = say
        self.started: float | None = None
        self.kernels = 0

    def on_start(self, _: event.Event) -> None:
        if self.started is None:
            self.started = time.monotonic()
            self._say("Compiling the detector for this machine. It takes about a minute, on the first start only.")

    def on_end(self, compilation: Any) -> None:
        self.kernels += compilation.data["dispatcher"].py_func.__module__.startswith("detectors.")

    def report(self, state: str) -> None:
        if self.started is not None:
            self._say(f"{state}: {self.kernels} kernels in {time.monotonic() - self.started:.0f} s")


@contextmanager
def telling_of_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """Says nothing if nothing is compiled inside the block."""
    progress, over = _Progress(say), threading.Event()

    def keep_reporting() -> None:
        while not over.wait(_REPORT_SECONDS):
            progress.report("Compiling")

    threading.Thread(target=keep_reporting, daemon=True).start()
    try:
        with event.install_listener("numba:compile", progress):
            yield
    finally:
        over.set()
    progress.report("Compiled")

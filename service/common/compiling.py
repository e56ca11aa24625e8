"""Tells that numba is compiling, so that a first start does not look like a hang, and speeds it up."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event

from service.common.garbage import collect_rarely

_REPORT_SECONDS = 3
_OWN_PACKAGES = ("detectors.", "service.")


class _Progress(event.Listener):
    """numba calls it around each compilation, and not for a kernel that it finds on disk."""

    def __init__(self, say: Callable[[str], object], begin: Callable[[], None]) -> None:
        self._say, self._begin = say, begin
        self.started: float | None = None
        self.kernels = 0

    def on_start(self, _: event.Event) -> None:
        if self.started is None:
            self.started = time.monotonic()
            self._say("Compiling for this machine. It takes up to a minute, on the first start only.")
            self._begin()

    def on_end(self, compilation: Any) -> None:
        self.kernels += compilation.data["dispatcher"].py_func.__module__.startswith(_OWN_PACKAGES)

    def report(self, state: str) -> None:
        if self.started is not None:
            self._say(f"{state}: {self.kernels} kernels in {time.monotonic() - self.started:.0f} s")


@contextmanager
def telling_of_compilation(say: Callable[[str], object], ahead: Callable[[], None] | None = None) -> Iterator[None]:
    """Does nothing if nothing is compiled inside the block. Otherwise `ahead` runs in a second process meanwhile."""

    def begin() -> None:
        if ahead and (os.cpu_count() or 1) > 1:
            helper = multiprocessing.get_context("spawn").Process(target=_help, args=(ahead,), daemon=True)
            helper.start()
            stack.callback(helper.join)
            stack.callback(helper.kill)

    def keep_reporting() -> None:
        while not over.wait(_REPORT_SECONDS):
            progress.report("Compiling")

    progress, over = _Progress(say, begin), threading.Event()
    threading.Thread(target=keep_reporting, daemon=True).start()
    with ExitStack() as stack, event.install_listener("numba:compile", progress):
        stack.callback(over.set)
        yield
    progress.report("Compiled")


def _help(work: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # No second traceback after Ctrl-C.
    collect_rarely()
    work()

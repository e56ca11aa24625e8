"""Runs a stream's monitor where it holds up no other stream.

Small jobs run on the event loop, since handing them over would cost more than they do. Longer ones go to a thread: the
kernels release the interpreter's lock. torch does not, between its many small operations, so `neural` runs in a child
process, which also keeps torch out of the server.
"""

import asyncio
import os
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from detectors.monitor.findings import Findings, Reading
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings
from detectors.monitor.types import Type
from service.common.children import Children
from service.engine.newborn import Newborn

_IN_A_CHILD = frozenset({"neural"})
_INLINE_SECONDS = 0.002
_SEASONED = 5000
# Long batches go in slices, so that they take turns with those of other streams.
_THREAD_SLICE_SECONDS = 0.05
_CHILD_SLICE_SECONDS = 0.5

Action = Callable[..., Any]  # takes the monitor first


class Runners:
    def __init__(self, processes: int) -> None:
        self.threads = ThreadPoolExecutor(max(2, os.cpu_count() or 1), "detector")
        self.children = Children(processes)
        # Kernels compile on first use, so a kind of detector stays off the event loop until it has seen some work.
        self.experience = Counter({_kind(MonitorSettings(), 1): _SEASONED})

    def is_quick(self, settings: MonitorSettings, dimensions: int, cost: float) -> bool:
        """Whether so many seconds of this detector's work may be done on the event loop."""
        in_child = settings.detector["method"] in _IN_A_CHILD
        return cost < _INLINE_SECONDS and not in_child and self.experience[_kind(settings, dimensions)] >= _SEASONED

    def stop(self) -> None:
        self.threads.shutdown(wait=False, cancel_futures=True)
        self.children.stop()


class Detection:
    """One monitor. Call `create`, `load` or `rebuild` first."""

    reading: Reading
    size: int  # bytes of memory

    def __init__(self, runners: Runners, settings: MonitorSettings) -> None:
        self._runners = runners
        self._settings = settings
        self._dimensions = 1
        self.in_child = settings.detector["method"] in _IN_A_CHILD
        self._monitor: Any = None  # its dump, if it runs in a child
        self._newborn: Newborn | None = None  # in its place

    async def create(self, dimensions: int, start: int, guesses: bool, first_guess: Type) -> None:
        if (
            dimensions == 1
            and self._is_quick(0)
            and (newborn := Newborn.of(self._settings, start, guesses, first_guess))
        ):
            self._newborn, self.reading, self.size = newborn, newborn.reading, newborn.size
        else:
            await self._begin(0, Monitor.create, dimensions, start, guesses, first_guess)

    def grow_up(self) -> bool:
        """Makes the monitor, if that was put off. Returns whether it was."""
        if newborn := self._newborn:
            self._monitor, self._newborn = newborn.grown(), None
        return newborn is not None

    async def load(self, snapshot: bytes) -> None:
        await self._begin(0, Monitor.load, snapshot)

    async def rebuild(self, dimensions: int, old: Reading, seen: range, values: Any, times: Any) -> None:
        await self._begin(len(values) * old.tick_cost, Monitor.rebuilt, dimensions, old, seen, values, times)

    @property
    def for_rounds(self) -> Monitor | None:
        """The monitor, if thousands like it can take a row each on the event loop."""
        monitor = None if self.in_child else self._monitor
        return monitor if monitor and monitor.joins_rounds and self._is_quick(0) else None

    async def reconfigure(self, settings: MonitorSettings) -> bool:
        """False, with nothing changed, if what was learned does not hold under these settings."""
        if taken := bool(await self._call(0, Monitor.reconfigure, settings)):
            self._settings = settings
        return taken

    async def observe(self, name: str, values: Any, times: Any, ledger: Ledger) -> tuple[Findings, Ledger]:
        """The ledger comes back because a child works on a copy."""
        if self._newborn and (first := self._newborn.take(values, times)):
            self.reading = self._newborn.reading
            return first, ledger
        parts = []
        for cost, part in self._slices(len(values)):
            findings, ledger = await self._call(cost, _observe, name, values[part], times[part], ledger)
            parts.append(findings)
        return parts[0] if len(parts) == 1 else Findings.joined(parts), ledger

    async def recall(self, values: Any, times: Any) -> None:
        for cost, part in self._slices(len(values)):
            await self._call(cost, Monitor.recall, values[part], times[part])

    async def check(self, values: Any) -> None:
        """Raises what `observe` would raise for these values, and changes nothing."""
        await self._call(len(values) * 1e-7, Monitor.check, values)

    async def use_curve(self, curve: Any) -> None:
        await self._call(0, _use_curve, curve)

    def refresh(self) -> None:
        """After a round has stepped the monitor."""
        self.reading = self._monitor.reading

    def dump(self) -> bytes:
        self.grow_up()
        return bytes(self._monitor if self.in_child else self._monitor.dump())

    def _slices(self, count: int) -> Iterator[tuple[float, slice]]:
        """Each with the seconds that it takes."""
        tick_cost = self.reading.tick_cost
        length = max(1, int((_CHILD_SLICE_SECONDS if self.in_child else _THREAD_SLICE_SECONDS) / tick_cost))
        for start in range(0, count, length):
            yield min(length, count) * tick_cost, slice(start, start + length)
        self._runners.experience[_kind(self._settings, self._dimensions)] += count

    def _is_quick(self, cost: float) -> bool:
        return self._runners.is_quick(self._settings, self._dimensions, cost)

    async def _begin(self, cost: float, make: Callable[..., Monitor], *args: Any) -> None:
        args = (self._settings, *args)
        if self.in_child:
            self._monitor, self.reading = await self._runners.children.run(_begin_in_child, make, *args)
            self.size = len(self._monitor)
            return
        self._monitor = make(*args) if self._is_quick(cost) else await self._in_thread(make, *args)
        self.reading, self.size = self._monitor.reading, self._monitor.nbytes
        self._dimensions = self._monitor.detector.dimensions

    async def _call(self, cost: float, action: Action, *args: Any) -> Any:
        self.grow_up()
        if self.in_child:
            run = self._runners.children.run
            result, self._monitor, self.reading = await run(
                _call_in_child, self._settings, self._monitor, action, *args
            )
            return result
        if self._is_quick(cost):
            result = action(self._monitor, *args)
        else:
            result = await self._in_thread(action, self._monitor, *args)
        self.reading = self._monitor.reading
        return result

    def _in_thread(self, function: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:
        return asyncio.get_running_loop().run_in_executor(self._runners.threads, function, *args)


def _kind(settings: MonitorSettings, dimensions: int) -> tuple[Any, ...]:
    options = settings.detector
    return options["method"], options.get("preprocess"), options.get("basis"), settings.type == "price", dimensions > 1


def _observe(monitor: Monitor, name: str, values: Any, times: Any, ledger: Ledger) -> tuple[Findings, Ledger]:
    return monitor.observe(name, values, times, ledger), ledger


def _use_curve(monitor: Monitor, curve: Any) -> None:
    monitor.detector.use_curve(curve)


def _begin_in_child(make: Callable[..., Monitor], *args: Any) -> tuple[bytes, Reading]:
    monitor = make(*args)
    return monitor.dump(), monitor.reading


def _call_in_child(settings: MonitorSettings, dump: bytes, action: Action, *args: Any) -> tuple[Any, bytes, Reading]:
    monitor = Monitor.load(settings, dump)
    return action(monitor, *args), monitor.dump(), monitor.reading

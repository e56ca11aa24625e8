"""Runs a stream's detector where it holds up no other stream.

Small jobs run on the event loop, since handing them over would cost more than they do. Longer ones go to a thread: the
kernels release the interpreter's lock. torch does not, between its many small operations, so `neural` runs in a child
process, which also keeps torch out of the server.
"""

import asyncio
import os
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import detectors
from detectors.online import registry
from service.children import Children
from service.streams.head import Reading

_IN_A_CHILD = frozenset({"neural"})
_INLINE_SECONDS = 0.002
_SEASONED = 5000
# Long batches go in slices, so that they take turns with those of other streams.
_THREAD_SLICE_SECONDS = 0.05
_CHILD_SLICE_SECONDS = 0.5

Action = Callable[..., Any]  # takes the detector first


class Runners:
    def __init__(self, processes: int) -> None:
        self.threads = ThreadPoolExecutor(max(2, os.cpu_count() or 1), "detector")
        self.children = Children(processes)
        # Kernels compile on first use, so a kind of detector stays off the event loop until it has seen some work.
        self.experience = Counter({_kind(registry.check_options({})): _SEASONED})

    def stop(self) -> None:
        self.threads.shutdown(wait=False, cancel_futures=True)
        self.children.stop()


class Detection:
    """One detector. Call `create` or `load` first."""

    reading: Reading
    size: int  # bytes of memory

    def __init__(self, runners: Runners, options: dict[str, Any]) -> None:
        self._runners = runners
        self._kind = _kind(options)
        self.in_child = options["method"] in _IN_A_CHILD
        self._detector: Any = None  # its dump, if it runs in a child

    async def create(self, options: dict[str, Any], dimensions: int) -> None:
        await self._begin(detectors.create, options, dimensions)

    async def load(self, snapshot: bytes) -> None:
        await self._begin(detectors.load, snapshot)

    async def trace(self, values: Any) -> tuple[list[detectors.Alarm], np.ndarray]:
        """The alarms, and the statistic after each value."""
        tick_cost = self.reading.tick_cost
        length = max(1, int((_CHILD_SLICE_SECONDS if self.in_child else _THREAD_SLICE_SECONDS) / tick_cost))
        if len(values) <= length:
            alarms, statistics = await self._call(len(values) * tick_cost, _trace, values)
        else:
            starts = range(0, len(values), length)
            parts = [await self._call(length * tick_cost, _trace, values[start : start + length]) for start in starts]
            alarms = [alarm for found, _ in parts for alarm in found]
            statistics = np.concatenate([part for _, part in parts])
        self._runners.experience[self._kind] += len(values)
        return alarms, statistics

    async def check(self, values: Any) -> None:
        """Raises what `trace` would raise for these values, and changes nothing."""
        await self._call(len(values) * 1e-7, _check, values)

    async def retune(self, changes: dict[str, Any]) -> None:
        await self._call(0, _retune, changes)

    async def use_curve(self, curve: Any) -> None:
        await self._call(0, _use_curve, curve)

    def dump(self) -> bytes:
        return bytes(self._detector if self.in_child else self._detector.dump())

    async def _begin(self, make: Callable[..., Any], *args: Any) -> None:
        if self.in_child:
            self._detector, self.reading = await self._runners.children.run(_begin_in_child, make, *args)
            self.size = len(self._detector)
            return
        compiled = self._runners.experience[self._kind] >= _SEASONED
        self._detector = make(*args) if compiled else await self._in_thread(make, *args)
        self.reading, self.size = _read(self._detector), self._detector.nbytes

    async def _call(self, cost: float, action: Action, argument: Any) -> Any:
        if self.in_child:
            run = self._runners.children.run
            result, self._detector, self.reading = await run(_call_in_child, self._detector, action, argument)
            return result
        if cost < _INLINE_SECONDS and self._runners.experience[self._kind] >= _SEASONED:
            result = action(self._detector, argument)
        else:
            result = await self._in_thread(action, self._detector, argument)
        self.reading = _read(self._detector)
        return result

    def _in_thread(self, function: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:
        return asyncio.get_running_loop().run_in_executor(self._runners.threads, function, *args)


def _kind(options: dict[str, Any]) -> str:
    return " ".join(str(options.get(name)) for name in ("method", "preprocess", "basis"))


def _read(detector: Any) -> Reading:
    return Reading(
        detector.statistic,
        detector.threshold,
        detector.warmup,
        detector.warmup_remaining,
        detector.period,
        detector.pending_simulation,
        detector.tick_cost,
        detector.takes_labels,
    )


def _trace(detector: Any, values: Any) -> Any:
    return detector.trace(values)


def _check(detector: Any, values: Any) -> None:
    detector.check(values)


def _retune(detector: Any, changes: dict[str, Any]) -> None:
    detector.retune(**changes)


def _use_curve(detector: Any, curve: Any) -> None:
    detector.use_curve(curve)


def _begin_in_child(make: Callable[..., Any], *args: Any) -> tuple[bytes, Reading]:
    detector = make(*args)
    return detector.dump(), _read(detector)


def _call_in_child(dump: bytes, action: Action, argument: Any) -> tuple[Any, bytes, Reading]:
    detector = detectors.load(dump)
    return action(detector, argument), detector.dump(), _read(detector)

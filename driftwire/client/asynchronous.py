"""The client for asyncio."""

import asyncio
import functools
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import aclosing
from typing import Any, Concatenate, ParamSpec, Self

import httpx

from driftwire.client import calls
from driftwire.client.buffer import FULL, Buffer
from driftwire.client.errors import ServiceError
from driftwire.client.exchange import Call, Result, Service, log
from driftwire.client.feed import Feed
from driftwire.records import Alarm, Event

Parameters = ParamSpec("Parameters")


def _method(
    call: Callable[Concatenate[Service, Parameters], Call[Result]],
) -> Callable[Concatenate["AsyncClient", Parameters], Coroutine[Any, Any, Result]]:
    @functools.wraps(call)
    async def method(self: "AsyncClient", /, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        await self._deliver()
        return await self._run(call(self._service, *args, **kwargs))

    return method


class AsyncClient:
    """`Client`, with methods to await. `on_alarm` is a plain function. Ticks that `close` has not flushed are lost."""

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        retry_for: float = 60,
        flush_every: float = 1,
        on_alarm: Callable[[Alarm], object] | None = None,
    ) -> None:
        self._service = Service.at(url, api_key, retry_for)
        self._http = httpx.AsyncClient(**self._service.transport_options)
        self._buffer, self._flush_every = Buffer(on_alarm), flush_every
        self._delivering = asyncio.Lock()
        self._flusher: asyncio.Task[None] | None = None

    send = _method(calls.send)
    status = _method(calls.status)
    streams = _method(calls.streams)
    configure = _method(calls.configure)
    reset = _method(calls.reset)
    mute = _method(calls.mute)
    delete = _method(calls.delete)
    history = _method(calls.history)
    alarms = _method(calls.alarms)
    acknowledge = _method(calls.acknowledge)
    incidents = _method(calls.incidents)
    incident = _method(calls.incident)
    close_incident = _method(calls.close_incident)
    analyse = _method(calls.analyse)

    async def add(self, stream: str, value: Any, timestamp: Any = None) -> None:
        """As `Client.add`."""
        if self._http.is_closed:
            raise RuntimeError("The client is closed.")
        if len(self._buffer) >= FULL:
            await self._deliver()
        self._buffer.add(stream, value, timestamp)
        self._flusher = self._flusher or asyncio.create_task(self._flush_regularly())

    async def flush(self) -> list[Alarm]:
        """As `Client.flush`."""
        await self._deliver()
        return self._buffer.outcome()

    async def events(self, *, after: str | None = None, **filters: Any) -> AsyncIterator[Event]:
        """As `Client.events`."""
        feed = Feed(self._service, after, filters)
        while True:
            try:
                async with aclosing(await self._http.send(feed.request(), stream=True)) as response:
                    if not response.is_success:
                        await response.aread()
                    else:
                        async for line in response.aiter_lines():
                            if event := feed.take(line):
                                yield event
                await asyncio.sleep(feed.pause_after(response))
            except httpx.RequestError as error:
                await asyncio.sleep(feed.pause_after(error))

    async def close(self) -> None:
        """As `Client.close`."""
        await self._deliver()
        if self._flusher:
            self._flusher.cancel()
        await self._http.aclose()
        self._buffer.outcome()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        return f"<AsyncClient of {self._service.address}>"

    async def _deliver(self) -> None:
        async with self._delivering:
            await self._run(self._buffer.deliver(self._service))

    async def _flush_regularly(self) -> None:
        while True:
            await asyncio.sleep(self._flush_every)
            try:
                await self._deliver()
            except ServiceError as error:
                log.warning("%s %d ticks stay in the buffer.", error, len(self._buffer))

    async def _run(self, call: Call[Result]) -> Result:
        outcome: httpx.Response | httpx.RequestError | None = None
        while True:
            try:
                step = call.send(outcome)
            except StopIteration as end:
                return end.value
            try:
                outcome = await (self._http.send(step) if isinstance(step, httpx.Request) else asyncio.sleep(step))
            except httpx.RequestError as error:
                outcome = error

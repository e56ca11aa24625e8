"""The client for ordinary programs."""

import atexit
import functools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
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
) -> Callable[Concatenate["Client", Parameters], Result]:
    @functools.wraps(call)
    def method(self: "Client", /, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        self._deliver()
        return self._run(call(self._service, *args, **kwargs))

    return method


class Client:
    """Talks to a running service. It may be shared between threads.

    `url` and `api_key` default to DRIFTWIRE_URL and DRIFTWIRE_API_KEY. While the service is away or overloaded, each
    request is repeated for `retry_for` seconds, and then raises `ServiceError`. The ticks of `add` go out every
    `flush_every` seconds, and `on_alarm` is called with each alarm that they raise.
    """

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
        self._http = httpx.Client(**self._service.transport_options)
        self._buffer, self._flush_every = Buffer(on_alarm), flush_every
        self._delivering = threading.RLock()  # `on_alarm` may use the client.
        self._flusher_started, self._closed = threading.Lock(), threading.Event()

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

    def add(self, stream: str, value: Any, timestamp: Any = None) -> None:
        """Buffer one tick, by default with the time of now. If this raises, the tick was not taken."""
        if self._closed.is_set():
            raise RuntimeError("The client is closed.")
        if len(self._buffer) >= FULL:
            self._deliver()
        self._buffer.add(stream, value, timestamp)
        if self._flusher_started.acquire(blocking=False):
            threading.Thread(target=self._flush_regularly, name="driftwire-flush", daemon=True).start()
            atexit.register(self.close)

    def flush(self) -> list[Alarm]:
        """Store all buffered ticks. Returns their alarms since the last flush; raises if any were refused."""
        self._deliver()
        return self._buffer.outcome()

    def events(self, *, after: str | None = None, **filters: Any) -> Iterator[Event]:
        """Follow the live feed, through restarts, from the first step of the loop or `after` a position ("0" for all).

        `filters` are those of GET /v1/events: `stream`, `label`, `type` and `skip_routine`.
        """
        feed = Feed(self._service, after, filters)
        while True:
            try:
                with closing(self._http.send(feed.request(), stream=True)) as response:
                    if response.is_success:
                        yield from filter(None, map(feed.take, response.iter_lines()))
                    else:
                        response.read()
                time.sleep(feed.pause_after(response))
            except httpx.RequestError as error:
                time.sleep(feed.pause_after(error))

    def close(self) -> None:
        """Flush, and hang up. If the service stays away this raises, and may be called again."""
        self._deliver()
        self._closed.set()
        atexit.unregister(self.close)
        self._http.close()
        self._buffer.outcome()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._service.address}>"

    def _deliver(self) -> None:
        with self._delivering:
            self._run(self._buffer.deliver(self._service))

    def _flush_regularly(self) -> None:
        while not self._closed.wait(self._flush_every):
            try:
                self._deliver()
            except ServiceError as error:
                log.warning("%s %d ticks stay in the buffer.", error, len(self._buffer))

    def _run(self, call: Call[Result]) -> Result:
        outcome: httpx.Response | httpx.RequestError | None = None
        while True:
            try:
                step = call.send(outcome)
            except StopIteration as end:
                return end.value
            if not isinstance(step, httpx.Request):
                time.sleep(step)
                continue
            try:
                outcome = self._http.send(step)
            except httpx.RequestError as error:
                outcome = error

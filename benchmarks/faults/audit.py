"""Compares what the service holds with what was sent."""

from collections.abc import Iterator

import httpx

from benchmarks.faults.streams import Stream, times
from tests.support.series import essence, history, library_alarms, ok, path, send, status, stored_alarms


def define(api: httpx.Client, stream: Stream) -> None:
    settings = {"detector": {"method": stream.method}, "dimensions": stream.dimensions, "silent_after": "never"}
    ok(api.put(path(stream.name), json=settings | {"history": 2_000_000 // max(2, stream.dimensions)}))


def timed_errors(api: httpx.Client, stream: Stream) -> Iterator[str]:
    """Its alarms must be those of a twin that gets the same rows at once, and meets no fault."""
    values = [value for batch, _ in stream.acknowledged for value in batch]
    define(api, twin := Stream(f"twin of {stream.name}"))
    send(api, twin.name, values, timestamps=times(0, len(values)), notify=False)
    if history(api, stream.name)["values"] != values:
        yield f"{stream.name}: wrong values"
    if essence(stored_alarms(api, stream.name)) != essence(stored_alarms(api, twin.name)):
        yield f"{stream.name}: wrong alarms"
    ok(api.delete(path(twin.name)), 204)


def has_arrived(api: httpx.Client, stream: Stream) -> bool:
    state = status(api, stream.name)
    return not state["threshold_pending"] and state["next_index"] >= sum(len(batch) for batch, _ in stream.acknowledged)


def stream_errors(api: httpx.Client, stream: Stream) -> Iterator[str]:
    # The replies tell in which order the batches of several writers were taken.
    acknowledged = sorted(stream.acknowledged, key=lambda pair: pair[1]["next_index"])
    values = [value for batch, _ in acknowledged for value in batch]
    alarms = stored_alarms(api, stream.name)
    # What is sent while a threshold is being simulated is examined later, so its alarms are in no reply.
    deferred = max((reply["next_index"] for _, reply in acknowledged if reply.get("threshold_pending")), default=0)
    told = [alarm for _, reply in acknowledged for alarm in reply["alarms"] if alarm["index"] >= deferred]
    checks = {
        "length": status(api, stream.name)["next_index"] == len(values),
        "values": history(api, stream.name)["values"] == values,
        "alarms": essence(alarms) == library_alarms(values, {"method": stream.method}, stream.dimensions),
        "alarms in replies": told == [alarm for alarm in alarms if alarm["index"] >= deferred],
    }
    return (f"{stream.name}: wrong {name}" for name, holds in checks.items() if not holds)

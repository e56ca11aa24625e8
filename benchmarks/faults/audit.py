"""Compares what the service holds, and what it told, with what was sent."""

from collections.abc import Iterator
from contextlib import suppress

import httpx

from benchmarks.faults.senders import Stream
from tests.support.events import follow
from tests.support.receiver import Receiver
from tests.support.series import essence, history, library_alarms, ok, path, status, stored_alarms
from tests.support.waiting import eventually


def define(api: httpx.Client, stream: Stream) -> None:
    settings = {"detector": {"method": stream.method}, "dimensions": stream.dimensions, "silent_after": "never"}
    ok(api.put(path(stream.name), json=settings | {"history": 2_000_000 // max(2, stream.dimensions)}))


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


def event_errors(api: httpx.Client, receiver: Receiver, raised: set[str]) -> Iterator[str]:
    with suppress(AssertionError):  # What has not come by then is reported as lost.
        eventually(lambda: raised <= set(receiver.ids()), timeout=120)
    if lost := raised - set(receiver.ids()):
        yield f"{len(lost)} alarms did not reach the webhook"
    if unknown := set(receiver.ids()) - raised:
        yield f"the webhook got {len(unknown)} alarms that are not stored"

    with follow(api, after="0") as feed:
        ok(api.put(path("the end"), json={}))
        shown = []
        while (event := feed.take(1)[0])["stream"] != "the end":
            shown += [event["id"]] * (event["type"] == "alarm.raised")
    if sorted(shown) != sorted(raised):
        yield f"the live feed has {len(shown)} alarms, {len(set(shown) & raised)} of the {len(raised)} stored"

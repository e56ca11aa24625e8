"""Events put straight into an outbox, as a commit puts them, and a reader of the live feed."""

import json
import uuid
from contextlib import contextmanager

from service.storage import keys


def emit(redis, stream="pump-7", type="alarm.raised", labels=None, notify=True, publish=True, **data):
    """Returns the event's id. `redis` is a blocking client."""
    event = {
        "id": uuid.uuid4().hex,
        "type": type,
        "timestamp": "2026-01-01T00:00:00Z",
        "stream": stream,
        "labels": labels or {},
        "notify": notify,
        "data": {"summary": f"{stream} rose from 1 to 2", "routine": False, "kind": "level", "direction": "up"} | data,
    }
    redis.xadd(keys.outbox(keys.partition_of(stream)), {"event": json.dumps(event)})
    if publish:
        redis.publish(keys.OUTBOX_CHANNEL, keys.partition_of(stream))
    return event["id"]


def relayed(redis):
    """Whether every event has left its outbox."""
    return not any(redis.xlen(keys.outbox(partition)) for partition in range(keys.PARTITIONS))


class FeedReader:
    """Parses as the HTML standard says: a block without data moves `position` and is no event."""

    def __init__(self, response):
        self.response = response
        self.position = None
        self._lines = response.iter_lines()

    def block(self):
        fields = {}
        for line in self._lines:
            if not line:
                self.position = fields.get("id", self.position)
                return fields
            name, _, value = line.partition(": ")
            fields[name] = value
        raise EOFError

    def take(self, count):
        events = []
        while len(events) < count:
            if "data" in (fields := self.block()):
                events.append(json.loads(fields["data"]))
                assert fields["event"] == events[-1]["type"]
        return events

    def ids(self, count):
        return [event["id"] for event in self.take(count)]


@contextmanager
def follow(api, headers=None, **params):
    with api.stream("GET", "/v1/events", params=params, headers=headers) as response:
        assert response.status_code == 200, response.read()
        reader = FeedReader(response)
        reader.block()
        yield reader

"""The latest events in one order that all replicas share. The live feed reads them."""

from service.events.models import Event
from service.storage.connection import Client
from service.storage.keys import PREFIX
from service.storage.scripts import Script

JOURNAL = f"{PREFIX}{{events}}:journal"
JOURNAL_CHANNEL = f"{PREFIX}journal"
START = "0-0"
_ORIGINS = f"{PREFIX}{{events}}:origins"

# Every worker offers every event, and the first one wins. The origins of the last few thousand are enough to tell.
_APPEND = Script("""#!lua flags=allow-oom
local clock = redis.call('TIME')
local now, added = clock[1] * 1000 + math.floor(clock[2] / 1000), {}
for i = 3, #ARGV, 2 do
  if redis.call('ZADD', KEYS[2], 'NX', now, ARGV[i]) == 1 then
    redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[2], '*', 'event', ARGV[i + 1])
    table.insert(added, (i - 3) / 2)
  end
end
if #added > 0 then
  redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -10001)
  redis.call('PUBLISH', ARGV[1], '')
end
return added
""")


async def append(redis: Client, by_origin: dict[str, Event], history: int) -> list[Event]:
    """Add the events that no other worker has added, and return those."""
    pairs = [part for origin, event in by_origin.items() for part in (origin, event.model_dump_json())]
    added = await _APPEND.run(redis, [JOURNAL, _ORIGINS], [JOURNAL_CHANNEL, history, *pairs])
    events = list(by_origin.values())
    return [events[position] for position in added]


async def newest_position(redis: Client) -> str:
    entries = await redis.xrevrange(JOURNAL, count=1)
    return entries[0][0].decode() if entries else START


async def read_from(redis: Client, position: str, count: int) -> list[tuple[str, Event]]:
    """The event at that position, if it is still kept, and those after it."""
    entries = await redis.xrange(JOURNAL, position, count=count)
    return [(entry.decode(), Event.model_validate_json(fields[b"event"])) for entry, fields in entries]

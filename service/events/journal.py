"""The latest events in one order that all replicas share. The live feed reads them.

Streams come and go in floods, so those events are kept apart, and push out only each other. The two Redis streams
draw their ids from one sequence, and read as one.
"""

from dataclasses import dataclass

from service.events.models import Event
from service.storage.connection import Client
from service.storage.keys import PREFIX
from service.storage.scripts import Script

JOURNAL = f"{PREFIX}{{events}}:journal"
NAMES = f"{PREFIX}{{events}}:names"
NAME_TYPES = frozenset({"stream.created", "stream.deleted"})
JOURNAL_CHANNEL = f"{PREFIX}journal"
START = "0-0"
_ORIGINS = f"{PREFIX}{{events}}:origins"

Position = tuple[int, int]

# Every worker offers every event, and the first one wins. The origins of the last few thousand are enough to tell.
_APPEND = Script("""#!lua flags=allow-oom
local clock = redis.call('TIME')
local now, added = clock[1] * 1000 + math.floor(clock[2] / 1000), {}
local time, count = now, 0
for key = 1, 2 do
  local newest = redis.call('XREVRANGE', KEYS[key], '+', '-', 'COUNT', 1)[1]
  local its_time, its_count = (newest and newest[1] or '0-0'):match('(%d+)-(%d+)')
  its_time, its_count = tonumber(its_time), tonumber(its_count)
  if its_time > time or (its_time == time and its_count >= count) then time, count = its_time, its_count + 1 end
end
for i = 3, #ARGV, 3 do
  if redis.call('ZADD', KEYS[3], 'NX', now, ARGV[i]) == 1 then
    local id = string.format('%d-%d', time, count + #added)
    redis.call('XADD', KEYS[tonumber(ARGV[i + 1])], 'MAXLEN', ARGV[2], id, 'event', ARGV[i + 2])
    table.insert(added, (i - 3) / 3)
  end
end
if #added > 0 then
  redis.call('ZREMRANGEBYRANK', KEYS[3], 0, -10001)
  redis.pcall('PUBLISH', ARGV[1], '')
end
return added
""")

# For each of the two: the id of its oldest entry if older ones were dropped, and its entries from a position on.
_READ = Script("""#!lua flags=no-writes
local found = {}
for place, key in ipairs(KEYS) do
  local info, flat = {}, redis.call('EXISTS', key) == 1 and redis.call('XINFO', 'STREAM', key) or {}
  for i = 1, #flat, 2 do info[flat[i]] = flat[i + 1] end
  local cut = info['first-entry'] and info['entries-added'] > info.length and info['first-entry'][1]
  found[place] = {cut or '0-0', redis.call('XRANGE', key, ARGV[1], '+', 'COUNT', ARGV[2])}
end
return found
""")
_NEWEST = Script("""#!lua flags=no-writes
return {redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1), redis.call('XREVRANGE', KEYS[2], '+', '-', 'COUNT', 1)}
""")


@dataclass(frozen=True)
class Excerpt:
    entries: list[tuple[str, Event]]
    whole_from: tuple[Position, Position]  # Before these, events were dropped: most types, and NAME_TYPES.


def order(position: str) -> Position:
    time, _, count = position.partition("-")
    return int(time), int(count)


async def append(redis: Client, by_origin: dict[str, Event], history: int) -> list[Event]:
    """Add the events that no other worker has added, and return those."""
    items = [
        part
        for origin, event in by_origin.items()
        for part in (origin, 2 if event.type in NAME_TYPES else 1, event.model_dump_json())
    ]
    added = await _APPEND.run(redis, [JOURNAL, NAMES, _ORIGINS], [JOURNAL_CHANNEL, history, *items])
    events = list(by_origin.values())
    return [events[position] for position in added]


async def newest_position(redis: Client) -> str:
    found = await _NEWEST.run(redis, [JOURNAL, NAMES])
    return max((entries[0][0].decode() for entries in found if entries), key=order, default=START)


async def read_from(redis: Client, position: str, count: int) -> Excerpt:
    """The event at that position, if it is still kept, and those after it."""
    (cut, events), (names_cut, names) = await _READ.run(redis, [JOURNAL, NAMES], [position, count])
    merged = sorted(((entry.decode(), fields[1]) for entry, fields in events + names), key=lambda pair: order(pair[0]))
    entries = [(entry, Event.model_validate_json(stored)) for entry, stored in merged[:count]]
    return Excerpt(entries, (order(cut.decode()), order(names_cut.decode())))

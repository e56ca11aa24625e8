"""Runs Lua scripts on a single Redis or a Cluster."""

import asyncio
import hashlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import msgspec
from redis.exceptions import NoScriptError, SlotNotCoveredError

from service.common.outages import NotReplicated
from service.settings.storage import StorageSettings
from service.storage import keys as names
from service.storage.connection import Client, is_cluster
from service.storage.grouping import Grouper

Call = tuple[Sequence[Any], Sequence[Any]]  # KEYS and ARGV


class Script:
    def __init__(self, source: str) -> None:
        self._source = source
        self._sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()

    async def run(
        self, redis: Client, keys: Sequence[Any], args: Sequence[Any] = (), wait: StorageSettings | None = None
    ) -> Any:
        """With `wait`, returns only once as many replicas as those settings ask for have the script's writes."""
        (result,) = await self.run_each(redis, [(keys, args)], wait)
        if isinstance(result, Exception):
            raise result
        return result

    async def run_each(self, redis: Client, calls: Sequence[Call], wait: StorageSettings | None = None) -> list[Any]:
        """One round trip; an error takes the place of its call's result. With `wait`, all must go to one node."""
        results = await _send(redis, ("EVALSHA", self._sha), calls, wait)
        if unknown := [position for position, result in enumerate(results) if isinstance(result, NoScriptError)]:
            again = await _send(redis, ("EVAL", self._source), [calls[position] for position in unknown], wait)
            for position, result in zip(unknown, again, strict=True):
                results[position] = result
        return results


async def _send(
    redis: Client, command: tuple[str, str], calls: Sequence[Call], wait: StorageSettings | None
) -> list[Any]:
    pipeline = redis.pipeline(transaction=False)
    for keys, args in calls:
        pipeline.execute_command(*command, len(keys), *keys, *args)
    if wait is None or not wait.wait_replicas:
        return await pipeline.execute(raise_on_error=False)

    # WAIT speaks only for writes on its own connection, so it rides in the same pipeline, to the same node.
    node = _node_of(redis, calls[0][0][0])
    target = {"target_nodes": node} if node else {}
    pipeline.execute_command("WAIT", wait.wait_replicas, round(wait.wait_replicas_timeout * 1000), **target)
    *results, replicas = await pipeline.execute(raise_on_error=False)
    confirmed = isinstance(replicas, int) and replicas >= wait.wait_replicas
    refusal = NotReplicated(f"fewer than {wait.wait_replicas} replicas confirmed it")
    return [
        result if isinstance(result, Exception) or (confirmed and _node_of(redis, keys[0]) == node) else refusal
        for result, (keys, _) in zip(results, calls, strict=True)
    ]


def _node_of(redis: Client, key: str) -> Any:
    try:
        return redis.get_node_from_key(key) if is_cluster(redis) else None
    except SlotNotCoveredError:
        return None


class PartFailed(Exception):
    """One part of a grouped script raised an error, as on a key of the wrong type. The other parts ran."""


class _Part(NamedTuple):
    partition: int
    plan: Any
    keys: Sequence[Any]
    args: Sequence[Any]


_LONG_BYTES = 1024  # Cutting so many out of a string takes Lua longer than the client takes to send them apart.
_RUN_PARTS = """
local results, joined, at, sub = {}, ARGV[2], 0, string.sub
for position, part in ipairs(cjson.decode(ARGV[1])) do
  local keys, args = part[2], part[3]
  for i = 1, #keys do keys[i] = KEYS[keys[i]] end
  for i = 1, #args do
    local last = at + args[i]
    if last < at then args[i] = ARGV[-args[i]] else args[i], at = sub(joined, at + 1, last), last end
  end
  local ok, result = pcall(run, part[1], keys, args)
  if not ok then result = {'failed', type(result) == 'table' and result.err or tostring(result)} end
  results[position] = result
end
return results
"""


class GroupedScript:
    """A script whose calls share round trips. Its source defines `run(plan, keys, args)`, which returns a list.

    A single Redis takes a whole group in one script call. On a Cluster each node has its own queue, so that a node in
    trouble holds up no other, and gets one call for each partition.
    """

    def __init__(self, redis: Client, source: str, flags: str = "", wait: StorageSettings | None = None) -> None:
        self._redis = redis
        self._wait = wait
        self._clustered = is_cluster(redis)
        # With this first line a full Redis refuses the script before it starts, never half-way through.
        self._script = Script(f"#!lua{flags and ' flags='}{flags}\n{source}{_RUN_PARTS}")
        self._queues: dict[str | None, Grouper[_Part, list[Any]]] = defaultdict(lambda: Grouper(self._flush))

    def submit(
        self, partition: int, plan: Any, keys: Sequence[Any], args: Sequence[Any] = (), size: int = 0
    ) -> asyncio.Future[list[Any]]:
        return self._queues[self.node(partition)].submit(_Part(partition, plan, keys, args), size)

    def node(self, partition: int) -> str | None:
        """The name of the Cluster's node that holds it."""
        node = _node_of(self._redis, names.outbox(partition)) if self._clustered else None
        return node.name if node else None

    async def _flush(self, parts: list[_Part]) -> list[Any]:
        groups: dict[int, list[int]] = defaultdict(list)
        for position, part in enumerate(parts):
            groups[part.partition if self._clustered else 0].append(position)
        calls = [_joined([parts[position] for position in group]) for group in groups.values()]
        replies = await self._script.run_each(self._redis, calls, self._wait)
        results: list[Any] = [None] * len(parts)
        for group, reply in zip(groups.values(), replies, strict=True):
            for place, position in enumerate(group):
                result: Any = reply if isinstance(reply, Exception) else reply[place]
                failed = isinstance(result, list) and result and result[0] == b"failed"
                results[position] = PartFailed(result[1].decode(errors="replace")) if failed else result
        return results


def _joined(parts: list[_Part]) -> Call:
    """Each key once, and the short arguments as one with their lengths: the client takes a microsecond for each."""
    numbers: dict[Any, int] = defaultdict(count(1).__next__)
    layout = []
    short: list[bytes] = []
    long: list[bytes] = []
    for part in parts:
        places = []  # a length, or the negative of a position in ARGV
        for given in part.args:
            arg = given if type(given) is bytes else str(given).encode()
            (short if len(arg) < _LONG_BYTES else long).append(arg)
            places.append(len(arg) if len(arg) < _LONG_BYTES else -2 - len(long))
        layout.append((part.plan, [numbers[key] for key in part.keys], places))
    return list(numbers), (msgspec.json.encode(layout), b"".join(short), *long)

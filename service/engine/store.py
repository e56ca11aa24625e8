"""A round's calls to Redis: it reads streams, and commits changes to them."""

import asyncio
import itertools
import math
import secrets
from collections import defaultdict
from typing import Any, NamedTuple

from redis.exceptions import BusyLoadingError, ResponseError

from detectors.monitor.durations import seconds
from service.common.problems import Problem, as_problem
from service.engine.commit import Commit, Reply
from service.engine.context import Context
from service.engine.stream import Stream
from service.engine.turn import Turn
from service.storage import keys
from service.storage.scripts import GroupedScript, PartFailed, Script
from service.storage.streams.head import FORMAT, Damaged, check_format, encode_record
from service.storage.streams.lua import lua

TURN_SECONDS = 2.0
_FETCH_BYTES = 4096  # counted for each stream that is read, when round trips are shared
_MOST_IN_A_PART = 1000  # Lua takes only so many arguments.
_NOTE_DAMAGE = Script("""
if redis.call('TYPE', KEYS[1]).ok ~= 'hash' then return 1 end
if redis.call('HGET', KEYS[1], 'damage') == ARGV[1] then return 0 end
return 1 + redis.call('HSET', KEYS[1], 'damage', ARGV[1])
""")


class Unsure(Problem):
    """A commit was sent and not confirmed."""

    def __init__(self, error: Exception) -> None:
        super().__init__(503, f"{as_problem(error).detail} The batch may have been stored.")
        self.__cause__ = error


class Overtaken(Exception):
    """Another writer has changed the stream since it was read."""


class Repeated(Exception):
    """One of the commit's idempotency keys is known already."""


class Found(NamedTuple):
    version: bytes | None
    format: bytes | None
    head: bytes | None
    settings: bytes | None
    snapshot_id: bytes | None
    damage: bytes | None
    claimed: int  # 1 if this process now holds the stream's turn, and must commit or leave
    snapshot: bytes | None
    chunks: list[Any]
    tail: bytes | None
    replies: list[Reply | None]


class Store:
    def __init__(self, context: Context) -> None:
        self._redis, settings = context.redis, context.settings
        self._writer = secrets.token_hex(6)
        self._reply_limits = settings.idempotency_keys, math.ceil(seconds(settings.idempotency_ttl))
        # Never the same twice, so a stream that was deleted and made again matches no old copy.
        self.new_version = map("{:016x}".format, itertools.count(secrets.randbits(63))).__next__
        self._read = GroupedScript(self._redis, lua("heads", "turns", "read"), "allow-oom")
        commit = lua("heads", "turns", "steps", "commit")
        self._commit = GroupedScript(self._redis, commit, wait=settings)
        # Deleting is how a full Redis gets room again.
        self._delete = GroupedScript(self._redis, commit, "allow-oom", wait=settings)
        self.node = self._commit.node

    def fetch(self, turn: Turn) -> asyncio.Future[list[Any]]:
        """`found` reads the answer."""
        stream, own = turn.stream, turn.stream.keys
        plan: dict[str, Any] = {"writer": self._writer, "format": FORMAT, "insist": turn.insists > 0}
        plan["turn_ms"] = round(max(turn.insists, TURN_SECONDS) * 1000)
        if turn.detects:
            plan |= {"position": stream.position, "snapshot_id": stream.snapshot_id}
        script_keys = keys.heads(own.partition), keys.turns(own.partition), own.state, own.history, own.tail
        reply_keys = [batch.key for batch in turn.batches if batch.key]
        script_keys += (own.replies,) if reply_keys else ()  # type: ignore[assignment]
        return self._read.submit(own.partition, plan, script_keys, (stream.encoded_name, *reply_keys), _FETCH_BYTES)

    @staticmethod
    def found(answer: list[Any] | BaseException) -> Found | bool:
        """False if the stream does not exist; True if it is another writer's turn."""
        if isinstance(answer, PartFailed):
            raise _failure(answer, "read")
        if isinstance(answer, BaseException):
            raise answer
        outcome, *fields = answer
        if outcome == b"newer":
            check_format(fields[0])
        return Found(*fields) if outcome == b"found" else outcome == b"wait"

    async def leave(self, stream: Stream) -> None:
        """Gives up a turn without a commit."""
        script_keys = keys.heads(stream.partition), keys.turns(stream.partition)
        await self._read.submit(stream.partition, {"writer": self._writer, "leave": True}, script_keys, (stream.name,))

    async def commit(self, turns: list[Turn], version: str) -> list[tuple[Turn, Exception]]:
        """With one script for each partition. Returns the turns that were not confirmed."""
        by_partition: dict[int, list[Turn]] = defaultdict(list)
        for turn in turns:
            by_partition[turn.stream.partition].append(turn)
        parts = [
            group[first : first + _MOST_IN_A_PART]
            for group in by_partition.values()
            for first in range(0, len(group), _MOST_IN_A_PART)
        ]
        failed: list[tuple[Turn, Exception]] = []
        for part, answer in zip(parts, [self._submit(part, version) for part in parts], strict=True):
            try:
                _, *refusals = await answer
            except Exception as error:
                failed += zip(part, itertools.repeat(_unconfirmed(error)), strict=False)
            else:
                failed += ((part[n - 1], _refusal(why)) for n, why in zip(refusals[::2], refusals[1::2], strict=True))
        return failed

    async def delete(self, commit: Commit) -> None:
        for _, error in await self.commit([Turn(commit.stream, (), (), commit=commit)], self.new_version()):
            raise error

    async def note_damage(self, stream: Stream, damage: Damaged) -> bool:
        """So that the stream's status shows it. Returns whether that is news."""
        return bool(await _NOTE_DAMAGE.run(self._redis, [stream.keys.state], [damage.detail]))

    def _submit(self, part: list[Turn], version: str) -> asyncio.Future[list[Any]]:
        """The copies get the new version at once: one whose commit fails is forgotten."""
        partition, encoded_version = part[0].stream.partition, version.encode()
        script, announces, size = self._commit, False, 0
        expected, details = [], []
        script_keys: list[str] = [keys.heads(partition), keys.turns(partition)]
        args: list[Any] = []
        step_args: list[Any] = []
        for turn in part:
            stream, commit = turn.stream, turn.commit
            record = turn.record if commit is None else encode_record(encoded_version, stream.head)
            expected.append(stream.version)
            stream.version = version
            if commit is not None and (commit.steps or commit.replies):
                self._remember(commit)
                script_keys.append(stream.keys.state)
                details.append((len(expected), commit.steps, len(script_keys), 2 * len(part) + len(step_args)))
                script_keys += commit.keys
                step_args += commit.args
                announces |= commit.announces
                size += commit.size
                if commit.deletes:
                    script, record = self._delete, b""
            args += stream.encoded_name, record
        plan = self._writer, expected, details, *((keys.OUTBOX_CHANNEL, str(partition)) if announces else ())
        return script.submit(partition, plan, script_keys, args + step_args, size + len(part) * len(record))

    def _remember(self, commit: Commit) -> None:
        if commit.replies:
            own, pairs = commit.stream.keys, itertools.chain.from_iterable(commit.replies.items())
            commit.call("remember", (own.replies, own.reply_order), (*self._reply_limits, *pairs))
            commit.size += sum(map(len, commit.replies.values()))


def _refusal(why: bytes) -> Exception:
    if why in (b"conflict", b"repeat"):
        return Overtaken() if why == b"conflict" else Repeated()
    if why.startswith(b"denied "):
        return Problem(503, f"Redis does not allow this service's user the command {why[7:].decode()}.")
    return Damaged(why.decode(errors="replace"), "Delete the stream")


def _failure(error: PartFailed, action: str) -> Problem:
    if "WRONGTYPE" in str(error):
        return Damaged(f"Redis cannot {action} it ({error})", "Delete the stream")
    return Problem(503, f"Redis cannot {action} the stream: {error}")


def _unconfirmed(error: Exception) -> Exception:
    """Nothing was stored if Redis said no, or could not be reached at all."""
    if isinstance(error, PartFailed):
        return _failure(error, "write to")
    first: BaseException = error
    while earlier := first.__cause__ or first.__context__:
        first = earlier
    refused = isinstance(error, ResponseError | BusyLoadingError)
    return error if refused or isinstance(first, ConnectionRefusedError | FileNotFoundError) else Unsure(error)

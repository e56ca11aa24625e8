"""A round's calls to Redis: it reads streams, and commits changes to them."""

import asyncio
import itertools
import math
import secrets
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
from service.storage.streams.head import FORMAT, Damaged, check_format
from service.storage.streams.lua import lua

TURN_SECONDS = 2.0
_FETCH_BYTES = 4096  # counted for each stream that is read, when round trips are shared
_SHARED_KEYS = [(keys.progress(each), keys.sheets(each), keys.turns(each)) for each in range(keys.PARTITIONS)]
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


class Closed(Exception):
    """A sheet took no line. Its rows can still be written as records."""


class Repeated(Exception):
    """One of the commit's idempotency keys is known already."""


class Found(NamedTuple):
    version: bytes | None
    format: bytes | None
    head: bytes | None
    progress: bytes | None
    settings: bytes | None
    snapshot_id: bytes | None
    damage: bytes | None
    claimed: int  # 1 if this process now holds the stream's turn, and must commit or leave
    snapshot: bytes | None
    chunks: list[Any]
    tail: bytes | None
    replies: list[Reply | None]


class Packed(NamedTuple):
    """A row for each of some streams of one partition, as lua/rows.lua takes them."""

    partition: int
    version: str
    records: int
    sheet: tuple[str, ...]  # and its last line, if there is a new one
    data: tuple[bytes, bytes]  # that line, and the records
    tails: list[str]


class Store:
    def __init__(self, context: Context) -> None:
        self._redis, settings = context.redis, context.settings
        self._writer = secrets.token_hex(6)
        self._reply_limits = settings.idempotency_keys, math.ceil(seconds(settings.idempotency_ttl))
        # Never the same twice, so a stream that was deleted and made again matches no old copy.
        self.new_version = map("{:016x}".format, itertools.count(secrets.randbits(63))).__next__
        self._read = GroupedScript(self._redis, lua("head", "turns", "read"), "allow-oom")
        commit = lua("head", "turns", "steps", "commit")
        self._commit = GroupedScript(self._redis, commit, wait=settings)
        # Deleting is how a full Redis gets room again.
        self._delete = GroupedScript(self._redis, commit, "allow-oom", wait=settings)
        self._rows = GroupedScript(self._redis, lua("head", "turns", "rows"), wait=settings)
        self.node = self._commit.node

    def fetch(self, turn: Turn) -> asyncio.Future[list[Any]]:
        """`found` reads the answer."""
        stream, own = turn.stream, turn.stream.keys
        plan: dict[str, Any] = {"writer": self._writer, "format": FORMAT, "insist": turn.insists > 0}
        plan["turn_ms"] = round(max(turn.insists, TURN_SECONDS) * 1000)
        plan |= {"version": stream.version, "next_version": self.new_version()}
        if turn.detects:
            plan |= {"position": stream.position, "snapshot_id": stream.snapshot_id}
        script_keys = *_SHARED_KEYS[own.partition], own.state, own.history, own.tail
        reply_keys = [batch.key for batch in turn.batches if batch.key]
        script_keys += (own.replies,) if reply_keys else ()  # type: ignore[assignment]
        return self._read.submit(own.partition, plan, script_keys, (stream.encoded_name, *reply_keys), _FETCH_BYTES)

    @staticmethod
    async def found(stream: Stream, answer: asyncio.Future[list[Any]]) -> Found | bool:
        """False if the stream does not exist; True if it is another writer's turn."""
        try:
            outcome, *fields = await answer
        except PartFailed as error:
            raise _failure(error, "read") from None
        stream.has_remains = outcome == b"remains"
        if outcome == b"newer":
            check_format(fields[0])
        return Found(*fields) if outcome == b"found" else outcome == b"wait"

    async def leave(self, stream: Stream) -> None:
        """Gives up a turn without a commit."""
        script_keys = _SHARED_KEYS[stream.partition]
        await self._read.submit(stream.partition, {"writer": self._writer, "leave": True}, script_keys, (stream.name,))

    async def commit(self, commits: list[Commit]) -> list[Exception | None]:
        """Returns why each was not confirmed, if it was not."""
        errors: list[Exception | None] = []
        version = self.new_version()
        for answer in [self._submit(commit, version) for commit in commits]:
            try:
                _, *why = await answer
                errors.append(_refusal(why[0]) if why else None)
            except Exception as error:
                errors.append(_unconfirmed(error))
        return errors

    async def delete(self, commit: Commit) -> None:
        if error := (await self.commit([commit]))[0]:
            raise error

    def send_rows(self, packed: Packed) -> asyncio.Future[list[Any]]:
        """`refused_rows` reads the answer."""
        plan = self._writer, packed.version, packed.records, *packed.sheet
        script_keys = *_SHARED_KEYS[packed.partition], *packed.tails
        return self._rows.submit(packed.partition, plan, script_keys, packed.data, sum(map(len, packed.data)))

    @staticmethod
    async def refused_rows(answer: asyncio.Future[list[Any]], records: int, count: int) -> list[tuple[int, Exception]]:
        """The positions of those that were not confirmed. The records come before the line's rows."""
        try:
            outcome, *refusals = await answer
        except Exception as error:
            return list(enumerate([_unconfirmed(error)] * count))
        refused = [(number - 1, _refusal(why)) for number, why in zip(refusals[::2], refusals[1::2], strict=True)]
        return refused + [(position, Closed()) for position in range(records, count) if outcome == b"closed"]

    async def note_damage(self, stream: Stream, damage: Damaged) -> bool:
        """So that the stream's status shows it. Returns whether that is news."""
        return bool(await _NOTE_DAMAGE.run(self._redis, [stream.keys.state], [damage.detail]))

    def _submit(self, commit: Commit, version: str) -> asyncio.Future[list[Any]]:
        """The copy gets the new version at once: one whose commit fails is forgotten."""
        self._remember(commit)
        stream, partition = commit.stream, commit.stream.partition
        plan = self._writer, stream.version, "" if commit.deletes else version, commit.steps
        news = (keys.OUTBOX_CHANNEL, str(partition)) if commit.announces else ()
        stream.version = version
        script = self._delete if commit.deletes else self._commit
        script_keys = *_SHARED_KEYS[partition], stream.keys.state, *commit.keys
        return script.submit(partition, plan + news, script_keys, (stream.encoded_name, *commit.args), commit.size)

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

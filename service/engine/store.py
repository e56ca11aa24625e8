"""Reads a stream from Redis, and commits changes to it."""

import itertools
import math
import secrets
from typing import Any, NamedTuple

from detectors.errors import InputError, NewerState, StateError
from detectors.monitor.durations import seconds
from detectors.monitor.monitor import Outdated
from detectors.monitor.pace import options_at
from service.common.problems import TooNew
from service.engine.commit import Commit, Reply
from service.engine.context import Context
from service.engine.detection import Detection
from service.engine.stream import ABSENT, Stream
from service.storage.scripts import GroupedScript, PartFailed
from service.storage.streams.head import FORMAT, Damaged, check_format, decode_head, encode_head
from service.storage.streams.history import decode_settings, read_rows
from service.storage.streams.lua import lua
from service.storage.streams.migrations import is_bare_detector
from service.storage.streams.rows import decode_rows, extend_lineage

ANY_VERSION = "*"
_SHARED_FOR = 32  # commits in a row without another writer's, before a copy is trusted again


class Diverged(Exception):
    """The cached detector has seen observations that Redis no longer has, as after a failover or a restore."""


class Found(NamedTuple):
    version: bytes | None
    format: bytes | None
    head: bytes | None
    settings: bytes | None
    snapshot_id: bytes | None
    damage: bytes | None
    queued: int  # 1 if this process now holds the stream's turn, and must commit or leave
    snapshot: bytes | None
    chunks: list[Any]
    tail: bytes | None
    replies: list[Reply | None]


class Store:
    def __init__(self, context: Context) -> None:
        redis, settings = context.redis, context.settings
        self._redis, self._runners, self._simulations = redis, context.runners, context.simulations
        self._writer = secrets.token_hex(6)
        self._reply_limits = settings.idempotency_keys, math.ceil(seconds(settings.idempotency_ttl))
        self._count = itertools.count()
        self._read = GroupedScript(redis, lua("turns", "read"), "allow-oom")
        self._commit = GroupedScript(redis, lua("turns", "commit"), wait=settings)
        # Deleting is how a full Redis gets room again.
        self._delete = GroupedScript(redis, lua("turns", "commit"), "allow-oom", wait=settings)

    def new_version(self) -> str:
        """Never the same twice, so a stream that was deleted and made again matches no old copy."""
        return f"{self._writer}{next(self._count):x}"

    async def fetch(
        self, stream: Stream, with_detector: bool, reply_keys: list[bytes], insist: bool, turn_seconds: float
    ) -> Found | bool:
        """False if the stream does not exist; True if it is another writer's turn. `insist` claims a turn."""
        plan: dict[str, Any] = {"writer": self._writer, "insist": insist, "turn_ms": round(turn_seconds * 1000)}
        plan["format"] = FORMAT
        if with_detector:
            plan |= {"position": stream.position, "snapshot_id": stream.snapshot_id}
        keys = stream.keys
        try:
            outcome, *fields = await self._read.submit(
                keys.partition, plan, (keys.state, keys.history, keys.tail, keys.replies), reply_keys, 16_384
            )
        except PartFailed as error:
            raise Damaged(f"Redis cannot read it ({error})", "Delete the stream") from error
        if outcome == b"newer":
            check_format(fields[0])
        return Found(*fields) if outcome == b"found" else outcome == b"wait"

    async def leave(self, stream: Stream) -> None:
        """Gives up a turn without a commit."""
        await self._read.submit(stream.keys.partition, {"writer": self._writer, "leave": True}, (stream.keys.state,))

    async def restore(self, stream: Stream, found: Found | None, with_detector: bool) -> None:
        """Brings the copy up to what was fetched."""
        if found is None:
            stream.forget()
            stream.version = ABSENT
            return
        if not (found.version and found.version.isalnum()):
            raise Damaged("its version cannot be read", "Delete the stream")
        version = found.version.decode()
        if version != stream.version:
            if stream.version:
                stream.shared = _SHARED_FOR
            stream.head = decode_head(found.format, found.head)
            stream.settings = decode_settings(found.settings)
            stream.version = version
        elif stream.shared:
            stream.shared -= 1
        snapshot_id = (found.snapshot_id or b"?").decode(errors="replace")
        if snapshot_id != stream.snapshot_id:
            stream.detection, stream.snapshot_id = None, ""
        if with_detector:
            try:
                await self._replay(stream, found)
                stream.snapshot_id = snapshot_id
            except Outdated:
                await self._rebuild(stream)
            except NewerState as error:
                raise TooNew("This stream's detector", "another revision") from error
            except (StateError, InputError) as error:
                raise Damaged(f"its detector cannot be loaded ({error})") from error
            stream.damage_noted = found.damage is not None

    async def _replay(self, stream: Stream, found: Found) -> None:
        """Rebuilds the detector from the snapshot and the observations since. Their alarms were stored long ago."""
        head = stream.head
        rows = decode_rows(head, found.chunks, found.tail or b"")
        cached = stream.detection is not None
        start = stream.position if cached else head.snapshot_index
        end = start if head.reading.pending else head.next_index
        values = rows.between(start, end).values
        if cached and (start > end or extend_lineage(stream.lineage, values) != head.lineage):
            raise Diverged
        if rows.start > start:
            raise Damaged("observations since its last snapshot are lost or altered")
        if stream.detection is None:
            if is_bare_detector(found.snapshot or b""):
                raise Outdated
            stream.detection = Detection(self._runners, stream.settings)
            await stream.detection.load(found.snapshot or b"")
        if len(values):
            await stream.detection.recall(values, rows.between(start, end).times)
        stream.position, stream.lineage = end, head.lineage

    async def _rebuild(self, stream: Stream) -> None:
        """A monitor of this revision learns the kept history. Its snapshot is due with the next commit."""
        head = stream.head
        seen = range(head.origin, head.snapshot_index if head.reading.pending else head.next_index)
        stored = await read_rows(self._redis, stream.name, seen.start, None)
        if stored is None or stored.head.lineage != head.lineage:
            raise Diverged  # Another writer has been at work since the fetch.
        past = stored.rows.between(seen.start, seen.stop)
        stream.detection = detection = Detection(self._runners, stream.settings)
        await detection.rebuild(head.dimensions, head.reading, seen, past.values, past.times)
        if not head.reading.pending:  # Else the timer finds the new curve, and then examines what has waited.
            options, pending = options_at(stream.settings.detector), detection.reading.pending
            if pending and (curve := await self._simulations.curve(pending, options, head.dimensions)):
                await detection.use_curve(curve)
            head.reading = detection.reading
        stream.position, stream.lineage, stream.snapshot_id = seen.stop, head.lineage, ""

    async def commit(self, commit: Commit) -> bytes:
        """b"done", b"conflict" if another writer came first, or b"repeat" if an idempotency key is known."""
        stream = commit.stream
        version = self.new_version()
        if commit.replies:
            pairs = itertools.chain.from_iterable(commit.replies.items())
            commit.call("remember", (stream.keys.replies, stream.keys.reply_order), (*self._reply_limits, *pairs))
        script, head = (self._delete, b"") if commit.deletes else (self._commit, encode_head(stream.head))
        try:
            (outcome,) = await script.submit(
                stream.keys.partition,
                (stream.version, version, self._writer, commit.steps, FORMAT),
                (stream.keys.state, *commit.keys),
                (head, *commit.args),
                commit.size,
            )
        except PartFailed as error:
            raise Damaged(f"Redis cannot write to it ({error})", "Delete the stream") from error
        if outcome == b"done" and not commit.deletes:
            stream.version = version
        else:
            stream.forget()
        if outcome == b"conflict":
            stream.shared = _SHARED_FOR
        return bytes(outcome)

    async def note_damage(self, stream: Stream, damage: Damaged) -> None:
        """So that the stream's status shows it."""
        await self._redis.eval(
            "if redis.call('TYPE', KEYS[1]).ok == 'hash' then redis.call('HSET', KEYS[1], 'damage', ARGV[1]) end",
            1,
            stream.keys.state,
            damage.detail,
        )

"""Reads a stream from Redis, and commits changes to it."""

import itertools
import math
import secrets
from importlib.resources import files
from typing import Any, NamedTuple

from pydantic import ValidationError

from detectors.errors import InputError, StateError
from service.durations import seconds
from service.settings import Settings
from service.storage.connection import Client
from service.storage.scripts import GroupedScript, PartFailed
from service.streams.commit import Commit, Reply
from service.streams.definition import StreamSettings
from service.streams.detection import Detection, Runners
from service.streams.head import Damaged, decode_head, encode_head
from service.streams.rows import decode_rows, extend_lineage
from service.streams.stream import ABSENT, Stream

ANY_VERSION = "*"
_SHARED_FOR = 32  # commits in a row without another writer's, before a copy is trusted again


def lua(*names: str) -> str:
    return "".join((files("service.streams") / "lua" / f"{name}.lua").read_text() for name in names)


def decode_settings(stored: bytes | None) -> StreamSettings:
    try:
        return StreamSettings.decode(stored or b"")
    except ValidationError as error:
        raise Damaged("its settings cannot be read", "Delete the stream") from error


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
    def __init__(self, redis: Client, runners: Runners, settings: Settings) -> None:
        self._redis = redis
        self._runners = runners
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
        if with_detector:
            plan |= {"position": stream.position, "snapshot_id": stream.snapshot_id}
        keys = stream.keys
        try:
            outcome, *fields = await self._read.submit(
                keys.partition, plan, (keys.state, keys.history, keys.tail, keys.replies), reply_keys, 16_384
            )
        except PartFailed as error:
            raise Damaged(f"Redis cannot read it ({error})", "Delete the stream") from error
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
            await self._replay(stream, found)
            stream.snapshot_id = snapshot_id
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
        try:
            if stream.detection is None:
                stream.detection = Detection(self._runners, stream.settings.detector)
                await stream.detection.load(found.snapshot or b"")
            if len(values):
                await stream.detection.trace(values)
            stream.position, stream.lineage = end, head.lineage
        except (StateError, InputError) as error:
            raise Damaged(f"its detector cannot be loaded ({error})") from error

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
                (stream.version, version, self._writer, commit.steps),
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

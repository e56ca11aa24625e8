"""Analyses in Redis. All their keys share one hash tag, so that a script can hold them to their limits."""

import json
import secrets
import time
from dataclasses import asdict, dataclass
from typing import Any

from service.analyses.job import FORMAT, Job
from service.common.problems import Problem, TooNew
from service.settings.analyses import AnalysesSettings
from service.storage.connection import Client
from service.storage.keys import PREFIX

_BASE = f"{PREFIX}{{analyses}}:"
OPEN = f"{_BASE}open"  # hash: id -> bytes of input
_KEPT = f"{_BASE}kept"  # sorted set: "id:bytes of result" by the time it finished
_RECORD = f"{_BASE}record:"
_INPUT = f"{_BASE}input:"

# Redis serves ingest between two pieces of an input.
_PIECE_BYTES = 2**20
# An input whose upload broke off is dropped after this long.
_UPLOAD_SECONDS = 600

_APPEND = "redis.call('RPUSH', KEYS[1], ARGV[1]) redis.call('EXPIRE', KEYS[1], ARGV[2])"

_ADMIT = """
local record, input, open = KEYS[1], KEYS[2], KEYS[3]
local sizes, bytes = redis.call('HVALS', open), tonumber(ARGV[2])
for _, size in ipairs(sizes) do bytes = bytes + tonumber(size) end
if #sizes >= tonumber(ARGV[3]) or (#sizes > 0 and bytes > tonumber(ARGV[4])) then
    redis.call('UNLINK', input)
    return 0
end
redis.call('HSET', record, 'status', 'running', unpack(ARGV, 5))
redis.call('HSET', open, ARGV[1], ARGV[2])
redis.call('PERSIST', input)
return 1
"""

_CLAIM = """
local record, open = KEYS[1], KEYS[3]
local status, format, job = unpack(redis.call('HMGET', record, 'status', 'format', 'job'))
if status ~= 'running' then
    redis.call('HDEL', open, ARGV[1])
    return false
end
if tonumber(format) > tonumber(ARGV[3]) then return false end
redis.call('HSET', record, 'owner', ARGV[2], 'progress', 0)
return {job, redis.call('HINCRBY', record, 'attempts', 1)}
"""

_OWNED = "if redis.call('HGET', KEYS[1], 'owner') ~= ARGV[2] then return 0 end\n"

_REPORT = f"""{_OWNED}
if redis.call('HGET', KEYS[1], 'progress') ~= ARGV[3] then redis.call('HSET', KEYS[1], 'progress', ARGV[3]) end
return 1
"""

_RELEASE = f"""{_OWNED}
redis.call('HDEL', KEYS[1], 'owner', 'progress')
redis.call('HINCRBY', KEYS[1], 'attempts', -1)
"""

_FINISH = f"""{_OWNED}
local record, input, open, kept = unpack(KEYS)
local id, _, status, outcome, retention, most, most_bytes, records = unpack(ARGV)
local entry, clock = id .. ':' .. #outcome, redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
-- Freeing memory comes first: a full Redis lets a script go on once it has written.
redis.call('UNLINK', input)
redis.call('HDEL', open, id)
redis.call('HDEL', record, 'owner', 'job', 'progress')
redis.call('HSET', record, 'status', status, 'outcome', outcome, 'entry', entry)
redis.call('EXPIRE', record, retention)
redis.call('ZREMRANGEBYSCORE', kept, '-inf', now - retention)
local bytes = #outcome
for rank, older in ipairs(redis.call('ZRANGE', kept, 0, -1, 'REV')) do
    local older_id, size = string.match(older, '(.+):(%d+)')
    bytes = bytes + size
    if rank >= tonumber(most) or bytes > tonumber(most_bytes) then
        redis.call('UNLINK', records .. older_id)
        redis.call('ZREM', kept, older)
    end
end
redis.call('ZADD', kept, now, entry)
return 1
"""

_DELETE = """
local record, input, open, kept = unpack(KEYS)
redis.call('ZREM', kept, redis.call('HGET', record, 'entry') or '')
redis.call('HDEL', open, ARGV[1])
redis.call('UNLINK', input)
return redis.call('UNLINK', record)
"""


@dataclass(frozen=True)
class Record:
    """`outcome` is JSON: the result if `status` is done, and a problem document if it is failed."""

    id: str
    kind: str
    status: str
    created: float
    progress: float | None
    outcome: bytes | None


@dataclass(frozen=True)
class Claim:
    """The right to finish an analysis. A later claim, or the analysis's deletion, voids it."""

    id: str
    owner: str
    job: Job
    attempt: int


class Store:
    def __init__(self, redis: Client, settings: AnalysesSettings) -> None:
        self._redis = redis
        self._settings = settings

    async def check_room(self) -> None:
        """Refuse before the upload what would be refused after it."""
        if await self._redis.hlen(OPEN) >= self._settings.max_open_analyses:
            raise self._too_many()

    async def create(self, job: Job, data: bytes) -> str:
        id = secrets.token_hex(12)
        for start in range(0, len(data), _PIECE_BYTES):
            await self._redis.eval(_APPEND, 1, _INPUT + id, data[start : start + _PIECE_BYTES], _UPLOAD_SECONDS)
        limits = self._settings.max_open_analyses, self._settings.max_open_analysis_bytes
        fields = "format", FORMAT, "kind", job.kind, "created", time.time(), "job", json.dumps(asdict(job))
        if not await self._run(_ADMIT, id, len(data), *limits, *fields):
            raise self._too_many()
        return id

    async def read(self, id: str) -> Record:
        fields = "format", "kind", "status", "created", "progress", "outcome"
        format, kind, status, created, progress, outcome = await self._redis.hmget(_RECORD + id, fields)
        if format is None:
            raise _not_found()
        if int(format) > FORMAT:
            raise TooNew("The analysis", f"format {int(format)}")
        return Record(id, kind.decode(), status.decode(), float(created), progress and float(progress), outcome)

    async def delete(self, id: str) -> None:
        if not await self._run(_DELETE, id):
            raise _not_found()

    async def open_ids(self) -> list[str]:
        return [id.decode() for id in await self._redis.hkeys(OPEN)]

    async def claim(self, id: str) -> Claim | None:
        """None if the analysis is finished, deleted, or left for a newer release."""
        owner = secrets.token_hex(8)
        claimed = await self._run(_CLAIM, id, owner, FORMAT)
        return Claim(id, owner, Job(**json.loads(claimed[0])), claimed[1]) if claimed else None

    async def read_input(self, id: str) -> list[bytes]:
        key = _INPUT + id
        return [await self._redis.lindex(key, piece) or b"" for piece in range(await self._redis.llen(key))]

    async def report(self, claim: Claim, progress: float) -> bool:
        """False once the claim is void."""
        return bool(await self._run(_REPORT, claim.id, claim.owner, f"{progress:.3f}"))

    async def release(self, claim: Claim) -> None:
        """Hand the analysis back, as if this attempt had not been made."""
        await self._run(_RELEASE, claim.id, claim.owner)

    async def finish(self, claim: Claim, status: str, outcome: bytes) -> None:
        settings = self._settings
        limits = settings.analysis_retention, settings.max_kept_results, settings.max_kept_result_bytes
        await self._run(_FINISH, claim.id, claim.owner, status, outcome, *limits, _RECORD)

    async def _run(self, script: str, id: str, *arguments: object) -> Any:
        return await self._redis.eval(script, 4, _RECORD + id, _INPUT + id, OPEN, _KEPT, id, *arguments)

    def _too_many(self) -> Problem:
        settings = self._settings
        detail = (
            f"Too many analyses are open: the limits are {settings.max_open_analyses:,} (DRIFTWIRE_MAX_OPEN_ANALYSES) "
            f"and {settings.max_open_analysis_bytes:,} bytes of input (DRIFTWIRE_MAX_OPEN_ANALYSIS_BYTES)."
        )
        return Problem(429, detail, headers={"Retry-After": "5"})


def _not_found() -> Problem:
    return Problem(404, "There is no such analysis. It may have been deleted, or have expired.", "id")

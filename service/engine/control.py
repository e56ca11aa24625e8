"""The changes to a stream that are not observations."""

import msgspec

from service.common.names import not_found
from service.common.problems import Problem
from service.common.times import now
from service.engine import incidents, lifecycle, raising, timers
from service.engine.commit import Commit
from service.engine.queue import Streams
from service.engine.stream import ANY_VERSION, Stream
from service.storage import keys
from service.storage.streams.definition import StreamSettings
from service.storage.streams.head import Damaged, Head, mute_end


async def configure(streams: Streams, name: str, settings: StreamSettings, create: bool = True) -> None:
    async def change(commit: Commit, _: object) -> None:
        await lifecycle.configure(streams.context, commit if create else _existing(commit), settings)

    try:
        await streams.change(name, change, detects=True)
    except Damaged:
        await streams.change(name, change)  # Another detector mends it.


async def reset(streams: Streams, name: str) -> None:
    await streams.change(name, lambda commit, _: lifecycle.restart(streams.context, _existing(commit)))


async def mute(streams: Streams, name: str, until: int | None, start: int | None = None) -> None:
    """A mute that starts later replaces the one that was planned, not the one that is running. None lifts both."""

    async def change(commit: Commit, _: object) -> None:
        head = _existing(commit).stream.head
        if head.planned_mute and head.planned_mute[0] <= commit.now:
            head.muted_until, head.planned_mute = mute_end(head.muted_until, head.planned_mute, commit.now), None
        if until is None:
            head.muted_until = head.planned_mute = None
        elif start is not None and start > commit.now:
            head.planned_mute = start, until
        else:
            head.muted_until = until
        commit.changed = True

    await streams.change(name, change)


async def delete(streams: Streams, name: str) -> None:
    async def change(commit: Commit, _: object) -> None:
        lifecycle.delete(_existing(commit))

    try:
        await streams.change(name, change)
    except Problem as problem:
        if problem.status != 409:
            raise
        # Whatever is stored under the name, readable or not, goes.
        stream = Stream(name)
        stream.version, stream.head, stream.settings = ANY_VERSION, Head("", 0), StreamSettings()
        commit = Commit(stream, now())
        await incidents.end_unreadable(streams.context.redis, commit)
        lifecycle.delete(commit)
        await streams.store.delete(commit)


async def acknowledge(streams: Streams, name: str, identifier: str) -> dict[str, object] | None:
    async def change(commit: Commit, _: object) -> dict[str, object] | None:
        stored = await streams.context.redis.hget(keys.alarms(commit.stream.keys.partition), identifier)
        return raising.acknowledge(commit, msgspec.json.decode(stored)) if stored and commit.stream.exists else None

    document: dict[str, object] | None = await streams.change(name, change)
    return document


async def ring_timer(streams: Streams, name: str) -> None:
    context = streams.context

    async def ring(commit: Commit, _: object) -> bool:
        stream = commit.stream
        if not stream.exists:
            await context.redis.zrem(keys.timers(stream.keys.partition), name)
            return False
        await timers.ring(context, commit)
        return not commit.deletes and await timers.ready_curve(context, stream) is not None

    async def catch_up(commit: Commit, _: object) -> None:
        if commit.stream.exists:
            await timers.catch_up(context, commit)

    if await streams.change(name, ring):
        await streams.change(name, catch_up, detects=True)


def _existing(commit: Commit) -> Commit:
    if not commit.stream.exists:
        raise not_found(commit.stream.name)
    return commit

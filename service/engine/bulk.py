"""A change of settings that is worked out from those that the stream has, within its commit."""

from collections.abc import Callable

from service.common.names import not_found
from service.engine import lifecycle
from service.engine.commit import Commit
from service.engine.queue import Streams
from service.engine.stream import Stream
from service.storage.streams.definition import StreamSettings


async def revise(streams: Streams, name: str, settings_for: Callable[[Stream], StreamSettings]) -> None:
    async def change(commit: Commit, _: object) -> None:
        if not commit.stream.exists:
            raise not_found(name)
        await lifecycle.configure(streams.context, commit, settings_for(commit.stream))

    await streams.change(name, change, detects=True)

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import APIRouter, FastAPI, Header, Query, Request
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from service.common.instruments import CONNECTIONS
from service.common.problems import Problem
from service.events import journal
from service.events.background import listen, running
from service.events.feed import Feed
from service.events.models import Event, EventType, Pattern, StreamFilter, base_url
from service.events.relay import Relay
from service.storage.keys import OUTBOX_CHANNEL

_EXAMPLE = (
    "id: 1767225600000-0\nevent: alarm.raised\n"
    'data: {"id": "...", "type": "alarm.raised", "timestamp": "2026-01-01T00:00:00Z", "stream": "pump-7", '
    '"labels": {}, "summary": "pump-7 rose from 20.1 to 21.0", "link": "...", "data": {"index": 305}}\n\n'
)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    redis, settings = app.state.redis, app.state.settings
    relay = Relay(redis, settings.feed_history, app.state.webhooks.enqueue)
    feed = app.state.feed = Feed(redis, base_url(settings), app.state.stopping)
    async with running(
        relay.run(),
        listen(redis, OUTBOX_CHANNEL, relay.wake),
        listen(redis, journal.JOURNAL_CHANNEL, feed.wake),
        feed.end_when_stopping(),
    ):
        yield


router = APIRouter(tags=["Events"], lifespan=_lifespan)


class _FeedResponse(StreamingResponse):
    media_type = "text/event-stream"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        feed: Feed = scope["app"].state.feed
        limit = scope["app"].state.settings.max_feeds
        if feed.clients >= limit:
            detail = f"This worker already serves {limit} live feeds (DRIFTWIRE_MAX_FEEDS)."
            return await Problem(503, detail, headers={"Retry-After": "5"}).response()(scope, receive, send)
        feed.clients += 1
        try:
            with CONNECTIONS.labels("feed").track_inprogress():
                await super().__call__(scope, receive, send)
        finally:
            feed.clients -= 1


@router.get(
    "/v1/events",
    summary="Follow events live",
    status_code=200,
    response_class=_FeedResponse,
    responses={200: {"content": {"text/event-stream": {"example": _EXAMPLE}}}},
)
async def follow_events(
    request: Request,
    stream: Annotated[list[Pattern] | None, Query(max_length=100, description="Names, or patterns with `*`.")] = None,
    label: Annotated[list[Pattern] | None, Query(max_length=64, description="`name=value`, or `name`.")] = None,
    types: Annotated[list[EventType] | None, Query(alias="type", description="Only events of these types.")] = None,
    skip_routine: Annotated[bool, Query(description="Leave out routine alarms.")] = False,
    after: Annotated[str | None, Query(description="Start after this `id`; `0` for all that are kept.")] = None,
    last_event_id: Annotated[str | None, Header(description="Sent on reconnection; it outranks `after`.")] = None,
) -> StreamingResponse:
    """Server-sent events, from now on or from where a client left off. `feed.gap` says that some are no longer kept."""
    streams = StreamFilter(streams=stream or "*", labels=_labels(label or []), skip_routine=skip_routine)

    def wanted(event: Event) -> bool:
        return (not types or event.type in types) and streams.admits(event)

    if last_event_id:
        position = _position(last_event_id, "Last-Event-ID")
    else:
        position = _position(after, "after") if after else await journal.newest_position(request.app.state.redis)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    names = not types or not journal.NAME_TYPES.isdisjoint(types)
    return _FeedResponse(request.app.state.feed.follow(position, wanted, names), headers=headers)


def _labels(pairs: list[str]) -> dict[str, str]:
    if any(pair.startswith("=") for pair in pairs):
        raise Problem(422, "Write each label as name=value, or as a name alone for any value.", "label")
    return {name: value if equals else "*" for name, equals, value in (pair.partition("=") for pair in pairs)}


def _position(text: str, field: str) -> str:
    if text == "0":
        return journal.START
    if not re.fullmatch(r"(0|[1-9][0-9]{0,17})-(0|[1-9][0-9]{0,17})", text):
        raise Problem(422, f"{field} must be the `id:` line of an event in this feed, such as 1767225600000-0.", field)
    return text

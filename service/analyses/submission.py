"""Turns an HTTP request into a stored job, and waits for it. Nothing large is parsed in the server's process."""

import asyncio
import time
from dataclasses import replace

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

from service.analyses.dispatcher import Dispatcher
from service.analyses.job import Job
from service.analyses.multipart import is_multipart
from service.analyses.parsing import check_data, gather_options, request_fields, split_options
from service.analyses.requests import KINDS
from service.analyses.snapshots import take_snapshot
from service.analyses.store import Record
from service.common.bodies import read_body
from service.common.problems import Problem

_SMALL_BODY_BYTES = 64 * 1024
_LONGEST_POLL_SECONDS = 0.25


class Intake:
    """One for each server process."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.store = dispatcher.store
        self._dispatcher = dispatcher
        self._held_bytes = 0

    async def submit(self, request: Request, kind: str) -> str:
        query = [(name, text) for name, text in request.query_params.multi_items() if name != "wait"]
        job = Job(kind, "body", request.headers.get("content-type", ""), gather_options(KINDS[kind], query))
        await self.store.check_room()
        settings = request.app.state.settings
        held = 0

        def hold(size: int) -> None:
            nonlocal held
            held, self._held_bytes = held + size, self._held_bytes + size
            if self._held_bytes > max(settings.max_open_analysis_bytes, held):
                raise Problem(429, "Too many uploads are under way (DRIFTWIRE_MAX_OPEN_ANALYSIS_BYTES).")

        async def receive() -> Message:
            message = await request.receive()
            hold(len(message.get("body", b"")))
            return message

        try:
            job, data = await _settle_source(request, job, await _read(request, receive, settings.max_upload_bytes))
            if len(data) > settings.max_upload_bytes:
                raise _too_large("history", settings.max_upload_bytes, "stream", " Choose a part with start and end.")
            hold(max(len(data) - held, 0))
            id = await self.store.create(job, data)
        finally:
            self._held_bytes -= held
        self._dispatcher.wake()
        return id

    async def wait(self, request: Request, id: str, seconds: float) -> Record:
        """Any replica may finish the analysis, so this polls: often at first, when a quick answer is likely."""
        started = time.monotonic()
        while True:
            record = await self.store.read(id)
            waited = time.monotonic() - started
            if record.status != "running" or waited >= seconds:
                return record
            if request.app.state.stopping.is_set() or await request.is_disconnected():
                return record
            await asyncio.sleep(min(0.003 + waited / 10, _LONGEST_POLL_SECONDS, seconds - waited))


async def _read(request: Request, receive: Receive, limit: int) -> bytes:
    try:
        return await read_body(request.scope, receive, limit)
    except ClientDisconnect:
        raise Problem(400, "The upload broke off.", "body") from None
    except Problem as problem:
        raise _too_large("body", limit, "body") if problem.status == 413 else problem from None


def _too_large(what: str, limit: int, field: str, advice: str = "") -> Problem:
    return Problem(413, f"The {what} is larger than {limit:,} bytes (DRIFTWIRE_MAX_UPLOAD_BYTES).{advice}", field)


async def _settle_source(request: Request, job: Job, body: bytes) -> tuple[Job, bytes]:
    """Refuse at once what is cheap to refuse, and copy the history of a stream that is named."""
    kind = KINDS[job.kind]
    if is_multipart(job.content_type) or len(body) > _SMALL_BODY_BYTES:
        return job, body
    fields = request_fields(kind, body, job.content_type)
    options = {**job.options, **(fields or {})}
    asked, _ = split_options(kind, options)
    if fields is not None:
        check_data(kind, asked)
    if fields is None or getattr(asked, "stream", None) is None:
        return job, body
    snapshot = await take_snapshot(request.app.state.redis, asked.stream, asked.start, asked.end)
    return replace(job, source="stream", options=options), snapshot

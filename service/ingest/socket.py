"""Observations over a WebSocket. Messages are queued as they come, so that many share a commit; replies keep order."""

import asyncio
import json
from contextlib import suppress
from typing import Any

import msgspec
from starlette.types import Receive, Send

from service.common.problems import Problem
from service.engine.batch import Batch
from service.engine.intake import Outcome
from service.engine.queue import Streams
from service.ingest.http import LARGE_BODY
from service.ingest.json_batch import parse_batch, parse_json

# With this much unanswered the socket is not read, so a client that does not read its replies costs no more memory.
_MOST_MESSAGES = 1024
_MOST_BYTES = 2**20
_TRY_AGAIN = {"type": "websocket.close", "code": 1013, "reason": "Send again from the message that got 503."}

_encode = msgspec.json.Encoder().encode
_Waiting = tuple[Any, asyncio.Future[Outcome] | Problem]  # a message's id, and its outcome


async def converse(streams: Streams, name: str, receive: Receive, send: Send) -> None:
    await receive()
    await send({"type": "websocket.accept"})
    waiting: asyncio.Queue[_Waiting] = asyncio.Queue(_MOST_MESSAGES)
    answering = asyncio.create_task(_answer(waiting, send))
    try:
        unanswered_bytes = 0
        newest: asyncio.Future[Outcome] | None = None
        while (message := await receive())["type"] == "websocket.receive":
            body = message.get("text") or message.get("bytes") or ""
            identifier, batch = _parse(body) if len(body) < LARGE_BODY else await asyncio.to_thread(_parse, body)
            # A 503 fails all that is queued behind it, so the newest outcome speaks for those before.
            if newest and newest.done() and _is_deferred(newest.result()):
                break
            try:
                outcome = batch if isinstance(batch, Problem) else (newest := streams.ingest(name, batch))
            except Problem as problem:
                outcome = problem
            await waiting.put((identifier, outcome))
            if _is_deferred(outcome):
                break
            if (unanswered_bytes := unanswered_bytes + len(body)) > _MOST_BYTES or streams.crowded(name):
                await waiting.join()
                unanswered_bytes = 0
        if message["type"] == "websocket.receive":
            await waiting.join()
    finally:
        answering.cancel()


def _is_deferred(outcome: object) -> bool:
    """Such a message will be sent again. Any that got ahead of it would make it late."""
    return isinstance(outcome, Problem) and outcome.status == 503


def _parse(body: bytes | str) -> tuple[Any, Batch | Problem]:
    identifier = None
    try:
        document = parse_json(body)
        if type(document) is dict and type(document.get("id")) in (str, int):
            identifier = document["id"]
        return identifier, parse_batch(document)
    except Problem as problem:
        return identifier, problem


async def _answer(waiting: asyncio.Queue[_Waiting], send: Send) -> None:
    while True:
        identifier, pending = await waiting.get()
        outcome = pending if isinstance(pending, Problem) else await pending
        if isinstance(outcome, Problem):
            text = json.dumps(outcome.document() | ({} if identifier is None else {"id": identifier}))
        else:
            outcome.id = identifier
            text = _encode(outcome).decode()
        # A client may close without reading. What it had sent is still taken.
        with suppress(OSError, RuntimeError):
            await send({"type": "websocket.send", "text": text})
            if _is_deferred(outcome):
                await send(_TRY_AGAIN)
        waiting.task_done()

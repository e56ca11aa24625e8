"""Reads request bodies within the size limit, and unpacks gzip."""

import asyncio
import gzip
import io
import zlib

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.problems import Problem

# Uploads are streamed, under a limit of their own.
_UPLOADS = "/v1/analyses"
_INLINE_PACKED_BYTES = 2048


def header(scope: Scope, name: bytes) -> bytes | None:
    for key, value in scope["headers"]:
        if key == name:
            return bytes(value)
    return None


async def read_body(scope: Scope, receive: Receive, limit: int) -> bytes:
    packed = False
    for key, value in scope["headers"]:
        if key == b"content-length" and int(value) > limit:
            raise _too_large(limit)
        packed = packed or _says_gzip(key, value)
    chunks, size, more = [], 0, True
    while more:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        size += len(chunks[-1])
        if size > limit:
            raise _too_large(limit)
        more = message.get("more_body", False)
    body = b"".join(chunks)
    if not packed:
        return body
    return _unpack(body, limit) if size <= _INLINE_PACKED_BYTES else await asyncio.to_thread(_unpack, body, limit)


def _says_gzip(key: bytes, value: bytes) -> bool:
    return key == b"content-encoding" and value.lower() in (b"gzip", b"x-gzip")


def _unpack(body: bytes, limit: int) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(body)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise Problem(400, f"Content-Encoding says gzip, but the body cannot be unpacked: {error}.", "body") from error
    if len(unpacked) > limit:
        raise _too_large(limit)
    return unpacked


def _too_large(limit: int) -> Problem:
    return Problem(
        413, f"The body is larger than {limit:,} bytes (DRIFTWIRE_MAX_BODY_BYTES). Send it in parts.", "body"
    )


class BodyMiddleware:
    """Hands routes a body that is whole, unpacked and within the limit."""

    def __init__(self, app: ASGIApp, limit: int) -> None:
        self.app = app
        self.limit = limit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") not in ("POST", "PUT", "PATCH") or scope["path"].startswith(_UPLOADS):
            return await self.app(scope, receive, send)
        try:
            unread = [await read_body(scope, receive, self.limit)]
        except Problem as problem:
            return await problem.response()(scope, receive, send)
        except ClientDisconnect:
            return

        async def replay() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        scope["headers"] = [(key, value) for key, value in scope["headers"] if not _says_gzip(key, value)]
        await self.app(scope, replay, send)

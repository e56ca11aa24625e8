"""Reads request bodies within the size limit, and unpacks gzip."""

import asyncio
import gzip
import io
import zlib

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.common.problems import Problem

# Uploads are streamed, under a limit of their own.
_UPLOADS = "/v1/analyses"
_INLINE_PACKED_BYTES = 2048
_LARGEST_AT_ONCE = 4
_ALWAYS_TAKEN = 64 * 1024
_LONGEST_UPLOAD = 120


def header(scope: Scope, name: bytes) -> bytes | None:
    for key, value in scope["headers"]:
        if key == name:
            return bytes(value)
    return None


class Bodies:
    """Bounds each body, and the memory that the large ones of all requests take together."""

    def __init__(self, limit: int, patience: float | None = _LONGEST_UPLOAD) -> None:
        self._limit = limit
        self._patience = patience
        self._held = 0

    async def take(self, scope: Scope, receive: Receive) -> bytes:
        """The whole body, unpacked. Give it to `release` when the request is done."""
        packed, declared = False, 0
        for key, value in scope["headers"]:
            if key == b"content-length" and (declared := int(value)) > self._limit:
                raise _too_large(self._limit)
            packed = packed or _says_gzip(key, value)
        body, more = _content(await receive())
        if more:
            body = await self._rest(body, receive)
        if len(body) < declared:
            raise Problem(400, f"Only {len(body):,} of the body's {declared:,} bytes arrived.", "body")
        if packed:
            small = len(body) <= _INLINE_PACKED_BYTES
            body = _unpack(body, self._limit) if small else await asyncio.to_thread(_unpack, body, self._limit)
        self._check(len(body), len(body))
        self._held += len(body)
        return body

    def release(self, body: bytes) -> None:
        self._held -= len(body)

    async def _rest(self, first: bytes, receive: Receive) -> bytes:
        chunks, counted, more = [first], 0, True
        try:
            async with asyncio.timeout(self._patience):
                while more:
                    chunk, more = _content(await receive())
                    self._check(len(first) + counted + len(chunk), len(chunk))
                    chunks.append(chunk)
                    counted += len(chunk)
                    self._held += len(chunk)
        except TimeoutError:
            raise Problem(408, f"The body did not arrive within {self._patience} s.", "body") from None
        finally:
            self._held -= counted
        return b"".join(chunks)

    def _check(self, size: int, added: int) -> None:
        if size > self._limit:
            raise _too_large(self._limit)
        if size > _ALWAYS_TAKEN and self._held + added > _LARGEST_AT_ONCE * self._limit:
            raise Problem(503, "The server is taking in too many large requests. Try again shortly.")


async def read_body(scope: Scope, receive: Receive, limit: int) -> bytes:
    """For a route that bounds the time and the number of its uploads itself."""
    return await Bodies(limit, patience=None).take(scope, receive)


def _content(message: Message) -> tuple[bytes, bool]:
    if message["type"] == "http.disconnect":
        raise ClientDisconnect
    return message.get("body", b""), message.get("more_body", False)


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

    def __init__(self, app: ASGIApp, bodies: Bodies) -> None:
        self.app = app
        self.bodies = bodies

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") not in ("POST", "PUT", "PATCH") or scope["path"].startswith(_UPLOADS):
            return await self.app(scope, receive, send)
        try:
            body = await self.bodies.take(scope, receive)
        except Problem as problem:
            return await problem.response()(scope, receive, send)
        except ClientDisconnect:
            return
        unread = [body]

        async def replay() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        scope["headers"] = [(key, value) for key, value in scope["headers"] if not _says_gzip(key, value)]
        try:
            await self.app(scope, replay, send)
        finally:
            self.bodies.release(body)

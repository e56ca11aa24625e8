"""The front door of /v1/streams/...

It keeps a name's percent-encoding for the router, and answers observations itself: routing and dependency injection
would take longer than all the rest of the work on a request.
"""

from functools import lru_cache
from urllib.parse import quote

import msgspec
from starlette.requests import ClientDisconnect
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from service.common.bodies import Bodies, header
from service.common.names import PATH_PREFIX, check_name, split_path
from service.common.problems import Problem
from service.ingest import http
from service.ingest.socket import converse

_encode = msgspec.json.Encoder().encode
_JSON = (b"content-type", b"application/json")
_PREFIX = PATH_PREFIX.encode()


@lru_cache(maxsize=16_384)
def _target(raw_path: bytes) -> tuple[str, str]:
    name, action = split_path(raw_path)
    return check_name(name), action


class StreamsMiddleware:
    def __init__(self, app: ASGIApp, bodies: Bodies, max_sockets: int) -> None:
        self._app = app
        self._bodies = bodies
        self._max_sockets = max_sockets
        self._sockets = 0
        self._route: BaseRoute = http.router.routes[0]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or not scope["raw_path"].startswith(_PREFIX) or scope["raw_path"] == _PREFIX:
            return await self._app(scope, receive, send)
        try:
            name, action = _target(scope["raw_path"])
            if action == "observations" and scope.get("method") == "POST":
                return await self._observe(name, scope, receive, send)
            if action == "ws" and scope["type"] == "websocket":
                return await self._converse(name, scope, receive, send)
        except Problem as problem:
            return await problem.response()(scope, receive, send)
        except ClientDisconnect:
            return
        scope["path"] = f"{PATH_PREFIX}{quote(name, safe='')}{action and '/'}{action}"
        await self._app(scope, receive, send)

    async def _observe(self, name: str, scope: Scope, receive: Receive, send: Send) -> None:
        scope["route"] = self._route
        sent_key = header(scope, b"idempotency-key")
        key = None if sent_key is None else sent_key.decode(errors="surrogateescape")
        body = await self._bodies.take(scope, receive)
        try:
            reply = _encode(await http.ingest_body(scope["app"].state.streams, name, body, key))
        finally:
            self._bodies.release(body)
        headers = [_JSON, (b"content-length", b"%d" % len(reply))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": reply})

    async def _converse(self, name: str, scope: Scope, receive: Receive, send: Send) -> None:
        if self._sockets >= self._max_sockets:
            raise Problem(503, f"{self._sockets:,} WebSockets are open already (DRIFTWIRE_MAX_SOCKETS).")
        self._sockets += 1
        try:
            await converse(scope["app"].state.streams, name, receive, send)
        finally:
            self._sockets -= 1

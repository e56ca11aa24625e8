from collections.abc import Awaitable
from functools import cache
from time import perf_counter

from prometheus_client import Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.common.instruments import CONNECTIONS, REQUESTS

_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})


class MetricsMiddleware:
    """Times HTTP requests by route, and counts open WebSockets."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._sockets = CONNECTIONS.labels("websocket")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            with self._sockets.track_inprogress():
                return await self._app(scope, receive, send)
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        started, answered = perf_counter(), False

        def send_and_count(message: Message) -> Awaitable[None]:
            nonlocal answered
            if not answered:
                answered = True
                _count(scope, message["status"], started)
            return send(message)

        try:
            await self._app(scope, receive, send_and_count)
        except Exception:
            if not answered:
                _count(scope, 500, started)
            raise


def _count(scope: Scope, status: int, started: float) -> None:
    # Only the route's template and known methods become labels: a client must not be able to mint new series.
    method = scope["method"] if scope["method"] in _METHODS else "other"
    _series(method, getattr(scope.get("route"), "path", "other"), status).observe(perf_counter() - started)


@cache
def _series(method: str, route: str, status: int) -> Histogram:
    return REQUESTS.labels(method, route.replace(":path}", "}"), status)

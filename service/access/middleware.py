import math
from time import monotonic

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from service.access.credentials import identify, take_query_key
from service.access.keys import ApiKey, Keyring
from service.access.permissions import AGENT_WRITES, PROBES, needed_scope
from service.access.rate import RateLimiter
from service.access.sites import SitePolicy, is_loopback, origin_of
from service.common.problems import Problem
from service.settings import Settings

CALLER = "driftwire.api_key"


def unauthorized() -> Problem:
    detail = "A valid API key is needed. Send it as `Authorization: Bearer KEY`."
    return Problem(401, detail, headers={"WWW-Authenticate": 'Bearer realm="driftwire"'})


class AccessMiddleware:
    """Checks a request's site, rate and key, before any of its body is read."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._keyring = Keyring(settings.api_keys.get_secret_value())
        self._sites = SitePolicy(settings, local=is_loopback(settings.host))
        self._limiter = RateLimiter(settings.rate_limit) if settings.rate_limit else None
        self._entry: ASGIApp = self._admit
        if settings.allowed_origins:
            origins = [origin_of(url) for url in settings.allowed_origins]
            self._entry = CORSMiddleware(self._admit, origins, ["*"], ["*"], expose_headers=["Retry-After"])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._entry(scope, receive, send)

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan" and (problem := self._refusal(scope)):
            await problem.response()(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _refusal(self, scope: Scope) -> Problem | None:
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        query_key = take_query_key(scope, path) if scope["query_string"] else None
        headers = dict(scope["headers"])
        if objection := self._sites.objection(headers):
            return Problem(403, objection)
        key = None
        if self._keyring.keys:
            # Signing in takes the key itself, or else a cookie could renew itself for ever.
            signing_in = path == "/v1/session" and scope.get("method") == "POST"
            key = scope[CALLER] = identify(self._keyring, headers, query_key, accept_cookie=not signing_in)
        if self._limiter and path not in PROBES and (wait := self._limiter.wait(key or _address(scope), monotonic())):
            detail = "Too many requests a second (DRIFTWIRE_RATE_LIMIT). Send more values in each, or wait."
            return Problem(503 if path in AGENT_WRITES else 429, detail, headers={"Retry-After": str(math.ceil(wait))})
        return _scope_refusal(scope, path, key) if self._keyring.keys else None


def _address(scope: Scope) -> str:
    return client[0] if (client := scope.get("client")) else ""


def _scope_refusal(scope: Scope, path: str, key: ApiKey | None) -> Problem | None:
    needed = needed_scope(scope.get("method", "WS"), path, scope["raw_path"])
    if needed is None or (key and needed in key.scopes):
        return None
    if key is None:
        return unauthorized()
    return Problem(403, f"This needs a key with the scope {needed}; yours has {' and '.join(sorted(key.scopes))}.")

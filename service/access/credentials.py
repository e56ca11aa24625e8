"""The places in a request where a key may stand."""

import base64
import binascii
from urllib.parse import unquote_to_bytes

from starlette.requests import cookie_parser
from starlette.types import Scope

from service.access.keys import ApiKey, Keyring

SESSION_COOKIE = "driftwire_session"


def take_query_key(scope: Scope, path: str) -> bytes | None:
    """Cut any key out of the query, in place, so that the server's access log never sees it.

    The key counts only for clients that cannot set a header: InfluxDB 1 writers, EventSource and WebSocket.
    """
    in_api = path.startswith("/v1/")
    secret_names = (b"api_key",) if in_api else (b"api_key", b"p", b"u")
    key, kept = None, []
    for pair in scope["query_string"].split(b"&"):
        name, _, value = pair.partition(b"=")
        name = unquote_to_bytes(name)
        if name not in secret_names:
            kept.append(pair)
        elif name != b"u":
            key = unquote_to_bytes(value)  # A key holds no space, so a plus is a plus.
    scope["query_string"] = b"&".join(kept)
    return key if scope["type"] == "websocket" or path in ("/v1/events", "/write", "/query") else None


def identify(
    keyring: Keyring, headers: dict[bytes, bytes], query_key: bytes | None, accept_cookie: bool
) -> ApiKey | None:
    """The first valid key of the header, the query and the cookie: a proxy may use the header for its own login."""
    if (header := headers.get(b"authorization")) and (key := keyring.find(_header_key(header))):
        return key
    if query_key and (key := keyring.find(query_key)):
        return key
    if accept_cookie and (cookies := headers.get(b"cookie")):
        return keyring.find_session(cookie_parser(cookies.decode("latin-1")).get(SESSION_COOKIE, "").encode())
    return None


def _header_key(header: bytes) -> bytes:
    scheme, _, value = header.partition(b" ")
    scheme, value = scheme.lower(), value.strip()
    if scheme in (b"bearer", b"token"):
        return value.rpartition(b":")[2]  # Clients of InfluxDB 1.8 send `Token user:password`.
    if scheme == b"basic":
        try:
            user, _, password = base64.b64decode(value).partition(b":")
        except binascii.Error:
            return b""
        return password or user
    return b""

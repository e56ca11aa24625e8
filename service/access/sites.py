"""Keeps other sites' pages from using a visitor's browser to reach the service."""

import ipaddress
import re
from functools import lru_cache
from urllib.parse import urlsplit

from service.settings.access import AccessSettings

_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::\d*)?")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def origin_of(url: str) -> str:
    """A URL's origin as a browser writes it."""
    parts = urlsplit(url.lower())
    return f"{parts.scheme}://{parts.netloc.removesuffix(':443' if parts.scheme == 'https' else ':80')}"


class SitePolicy:
    def __init__(self, settings: AccessSettings, local: bool) -> None:
        self._local = local
        # On a network the service cannot know all of its names, unless it is given them.
        self._checks_host = local or bool(settings.allowed_hosts)
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        self._origins = {origin_of(url).encode() for url in settings.allowed_origins}
        if settings.public_url:
            self._hosts.add(urlsplit(settings.public_url).hostname or "")
            self._origins.add(origin_of(settings.public_url).encode())
        self._knows_host = lru_cache(maxsize=64)(self._is_own_host)

    def objection(self, headers: dict[bytes, bytes]) -> str | None:
        host = headers.get(b"host")
        # A page can point its own name at 127.0.0.1 (DNS rebinding), but it cannot change the Host header.
        if self._checks_host and host is not None and not self._knows_host(host):
            return "The Host header names another site. If the name is yours, add it to DRIFTWIRE_ALLOWED_HOSTS."
        origin = headers.get(b"origin")
        if origin is None:
            # Images and scripts are fetched without an Origin. Following a link, as from a chat message, is fine.
            foreign = headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
            foreign = foreign and headers.get(b"sec-fetch-mode") != b"navigate"
        else:
            foreign = origin not in self._origins and origin.partition(b"://")[2] != (host or b"?").lower()
        if foreign:
            return "The Origin of this request is another site. If you trust it, add it to DRIFTWIRE_ALLOWED_ORIGINS."
        return None

    def _is_own_host(self, header: bytes) -> bool:
        match = _HOST_HEADER.fullmatch(header.decode("latin-1").lower())
        if match is None:
            return False
        name = match[1] or match[2]
        # Probes and scrapes call a replica by its address, and an address cannot be rebound.
        return name in self._hosts or is_loopback(name) or (not self._local and _is_address(name))

"""API keys, and the signed tokens that stand in for them in a browser's cookie."""

import hashlib
import hmac
import re
import time
from dataclasses import dataclass, field
from typing import Literal

from service.settings.config_file import ConfigError

Permission = Literal["ingest", "read", "admin"]
ALL_SCOPES: frozenset[str] = frozenset({"ingest", "read", "admin"})
SHORTEST_KEY = 16
SESSION_SECONDS = 30 * 86_400


@dataclass(frozen=True, eq=False)
class ApiKey:
    scopes: frozenset[str]
    digest: bytes = field(repr=False)

    def new_session(self) -> str:
        """A token that any replica can check, and that dies with its key."""
        expiry = b"%d" % (time.time() + SESSION_SECONDS)
        return (b"v1.%b.%b" % (expiry, self.sign(expiry))).decode()

    def sign(self, expiry: bytes) -> bytes:
        return hmac.digest(self.digest, b"session.v1." + expiry, "sha256").hex().encode()


class Keyring:
    """The configured keys. Empty means that the service is open."""

    def __init__(self, text: str) -> None:
        entries = [entry for entry in re.split(r"[,\s]+", text) if entry]
        self.keys = [_parse(entry, position) for position, entry in enumerate(entries, 1)]
        if len({key.digest for key in self.keys}) < len(self.keys):
            raise ConfigError(
                "DRIFTWIRE_API_KEYS holds a key twice; give it both scopes at once, as in ingest+read:KEY"
            )

    def find(self, presented: bytes) -> ApiKey | None:
        # Digests have one length and every key is compared, so the time taken says nothing about any key.
        digest = hashlib.sha256(presented).digest()
        found = None
        for key in self.keys:
            if hmac.compare_digest(digest, key.digest):
                found = key
        return found

    def find_session(self, token: bytes) -> ApiKey | None:
        match = re.fullmatch(rb"v1\.(\d{1,12})\.([0-9a-f]{64})", token)
        if match is None or int(match[1]) < time.time():
            return None
        found = None
        for key in self.keys:
            if hmac.compare_digest(match[2], key.sign(match[1])):
                found = key
        return found


def _parse(entry: str, position: int) -> ApiKey:
    # The messages give the entry's position and none of its text, since they end up in logs.
    names, colon, secret = entry.partition(":")
    scopes = frozenset(names.split("+"))
    where = f"Entry {position} of DRIFTWIRE_API_KEYS"
    if not colon or ":" in secret or not scopes <= ALL_SCOPES:
        raise ConfigError(
            f"{where} must be SCOPE:KEY with one colon, where SCOPE is ingest, read, admin or ingest+read"
        )
    if len(secret) < SHORTEST_KEY or not (secret.isascii() and secret.isprintable()):
        raise ConfigError(
            f"{where} needs a key of at least {SHORTEST_KEY} ASCII characters; `openssl rand -hex 24` makes one"
        )
    return ApiKey(ALL_SCOPES if "admin" in scopes else scopes, hashlib.sha256(secret.encode()).digest())

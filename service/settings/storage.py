import hashlib
import os
import tempfile
from pathlib import Path
from urllib.parse import quote

from pydantic import BaseModel, Field, field_validator

_LONGEST_SOCKET_PATH = 100  # sun_path holds 104 bytes on macOS and 108 on Linux


class StorageSettings(BaseModel):
    data_dir: Path = Field(Path("driftwire-data"), description="Where the embedded Valkey keeps its files.")
    redis_url: str | None = Field(
        None,
        repr=False,
        description="A Redis or Valkey server, or any node of a cluster, to use in place of the embedded Valkey.",
    )
    store_memory_bytes: int | None = Field(
        None, ge=0, description="The embedded Valkey's memory; past it, ingest answers 503. 0: no limit."
    )
    redis_timeout: float = Field(10, gt=0, description="Seconds to wait for an answer from Redis.")
    wait_replicas: int = Field(
        0, ge=0, description="How many Redis replicas must have a batch before it is acknowledged."
    )
    wait_replicas_timeout: float = Field(
        2, ge=0.001, description="Seconds to wait for those replicas; after that the answer is 503."
    )

    @field_validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: str | None) -> str | None:
        if url is None or url.startswith(("redis://", "rediss://", "unix://")):
            return url
        if "sentinel" in url.partition(":")[0]:
            raise ValueError("Sentinel is not supported. Give an address that follows the primary, or use a Cluster.")
        raise ValueError("must start with redis://, rediss:// or unix://")

    @property
    def embedded_folder(self) -> Path | None:
        return None if self.redis_url else self.data_dir


def socket_path(data_dir: Path) -> Path:
    """In the data folder, unless that path is too long for a socket; the same on every call."""
    inside = data_dir.resolve() / "valkey.sock"
    name = f"driftwire-{os.getuid()}/{hashlib.sha256(bytes(inside)).hexdigest()[:16]}.sock"
    choices = (inside, Path(tempfile.gettempdir(), name), Path("/tmp", name))
    return next(path for path in choices if len(bytes(path)) <= _LONGEST_SOCKET_PATH)


def embedded_url(data_dir: Path) -> str:
    return f"unix://{quote(str(socket_path(data_dir)))}"

from pathlib import Path

from pydantic import BaseModel, Field


class StorageSettings(BaseModel):
    data_dir: Path = Field(Path("driftwire-data"), description="Where the embedded Valkey keeps its files.")
    redis_url: str | None = Field(
        None,
        repr=False,
        pattern=r"^(redis|rediss|unix)://",
        description="A Redis or Valkey server, or any node of a cluster, to use in place of the embedded Valkey.",
    )
    redis_timeout: float = Field(10, gt=0, description="Seconds to wait for an answer from Redis.")
    wait_replicas: int = Field(
        0, ge=0, description="How many Redis replicas must have a batch before it is acknowledged."
    )
    wait_replicas_timeout: float = Field(
        2, ge=0.001, description="Seconds to wait for those replicas; after that the answer is 503."
    )

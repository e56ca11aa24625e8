from pydantic import BaseModel, Field

from detectors.monitor.durations import Duration


class StreamsSettings(BaseModel):
    max_streams: int = Field(1_000_000, ge=1, description="The most streams; past it, new ones are refused.")
    max_batch_length: int = Field(1_000_000, ge=1, description="The most observations in one batch.")
    max_queued_values: int = Field(
        5_000_000, ge=1, description="The most values that wait in one process; past it, ingest answers 503."
    )
    max_queued_batches: int = Field(
        20_000, ge=1, description="The most batches that wait in one process; past it, ingest answers 503."
    )
    max_sockets: int = Field(10_000, ge=0, description="The most ingest WebSockets open on one process.")
    history_length: int = Field(
        25_000, ge=100, le=1_000_000, description="Observations kept for each stream that does not set `history`."
    )
    alarms_per_stream: int = Field(1_000, ge=1, description="Alarms kept for each stream; the oldest go first.")
    idempotency_keys: int = Field(10_000, ge=1, description="Idempotency keys remembered for each stream.")
    idempotency_ttl: Duration = Field("1d", description="How long they are kept after a stream's last one.")
    expire_after: Duration | None = Field(
        None, description="Delete a stream that got nothing for this long, unless it sets its own `expire_after`."
    )
    cache_bytes: int | None = Field(
        None,
        ge=0,
        description="Memory that one process may spend on keeping detectors ready. By default the workers share a "
        "third of the machine's or the container's.",
    )
    detector_processes: int = Field(1, ge=1, description="Child processes, for each worker, that run `neural` streams.")

from pydantic import BaseModel, Field

MOST_STREAMS = 1000


class MetricsSettings(BaseModel):
    metrics_streams: str | None = Field(
        None, description=f"A pattern of stream names. The first {MOST_STREAMS:,} get series of their own in /metrics."
    )

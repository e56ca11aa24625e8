"""What a body may depend on, besides its event."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

# How far a receiver's clock may be from ours before its own, from the Date of its answer, is used.
CLOCK_TOLERANCE = timedelta(seconds=10)


@dataclass(frozen=True)
class Sending:
    base_url: str
    now: datetime
    routing_key: str | None = field(default=None, repr=False)

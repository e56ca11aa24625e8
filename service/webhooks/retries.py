"""When to try again."""

import random
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

LONGEST_WAIT = 3600
LONGEST_RETRY_AFTER = 86_400


def backoff(failures: int, first_wait: float) -> float:
    """Seconds to wait. The jitter is narrow enough that, below the ceiling, each wait is longer than the last."""
    return min(first_wait * 2 ** min(failures - 1, 60), LONGEST_WAIT) * random.uniform(1, 1.25)


def parse_retry_after(header: str, now: datetime) -> float | None:
    """Seconds from a Retry-After header, which holds a number or a date (RFC 9110, section 10.2.3)."""
    try:
        seconds = float(header)
    except ValueError:
        date = parse_date(header)
        seconds = (date - now).total_seconds() if date else 0
    return min(seconds, LONGEST_RETRY_AFTER) if seconds > 0 else None


def parse_date(header: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return None
    return date.replace(tzinfo=date.tzinfo or UTC)

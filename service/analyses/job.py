"""A job as it is stored, and as it is handed to a child process."""

from dataclasses import dataclass, field
from typing import Any, Literal

# The version of a stored analysis: its record, its Job and its input.
FORMAT = 1


@dataclass(frozen=True)
class Job:
    """What to do with an input. `options` come from the query, or from the JSON that named a stream."""

    kind: str
    source: Literal["body", "stream"]
    content_type: str = ""
    options: dict[str, Any] = field(default_factory=dict)

"""Lengths of time as people write them: "90s", "1h30m", "30d", or a number of seconds."""

import re
from functools import lru_cache
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

_UNITS = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1, "ms": 0.001}
_PART = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,9})?) ?(ms|s|m|h|d|w) ?")
_LONGEST = 100 * 366 * 86_400


@lru_cache(maxsize=1024)
def seconds(duration: str | float) -> float:
    if not isinstance(duration, str):
        return duration
    if not duration or len(duration) > 64 or _PART.sub("", duration):
        raise ValueError('not a duration. Write a number and a unit (ms, s, m, h, d or w), as in "30s" or "1h30m"')
    return sum(float(number) * _UNITS[unit] for number, unit in _PART.findall(duration))


def microseconds(duration: str | float) -> int:
    return round(seconds(duration) * 1e6)


def check_duration(value: Any) -> str | float:
    """Returns it as it was given, so that settings read back the way they were written."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError('should be a duration such as "5m", or a number of seconds')
    if not 0.001 <= seconds(value) <= _LONGEST:
        raise ValueError("should be between 1 ms and 100 years")
    return value


def spoken(length: float) -> str:
    """Seconds, to the two largest units: "2h 5m"."""
    if length < 1:
        return f"{length * 1000:.0f}ms"
    parts: list[str] = []
    rest = round(length)
    for unit in "dhms":
        count, rest = divmod(rest, int(_UNITS[unit]))
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return " ".join(parts[:2]).strip()


DURATION_SCHEMA: dict[str, Any] = {
    "anyOf": [
        {"type": "string", "pattern": f"^({_PART.pattern})+$", "maxLength": 64},
        {"type": "number", "minimum": 0.001, "maximum": _LONGEST},
    ],
    "examples": ["5m"],
}
Duration = Annotated[str | float, PlainValidator(check_duration), WithJsonSchema(DURATION_SCHEMA)]

"""Words for people, in a terminal, a picture or a notebook."""

import re

# Escape codes, line breaks, and the marks that turn text around.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SPANS = (("year", 31_557_600), ("day", 86_400), ("hour", 3600), ("minute", 60))


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def alarm_count(total: int, routine: int) -> str:
    return counted(total, "alarm") + (f" ({routine:,} routine)" if routine else "")


def roughly(seconds: float) -> str:
    """To two digits, in the largest unit of which there are at least two."""
    unit, size = next(((unit, size) for unit, size in _SPANS if seconds >= 2 * size), ("second", 1))
    return counted(max(round(float(f"{seconds / size:.2g}")), 1), unit)

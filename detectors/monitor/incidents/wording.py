"""The turn or the end of an incident as one plain sentence."""

import math

from detectors.monitor.incidents.records import Incident, Key, Watched

_UNITS = (("day", 86_400), ("hour", 3_600), ("minute", 60), ("second", 1))


def recovered(name: str, incident: Incident, end: Key, now: Key, watched: Watched) -> str:
    state = "within its limits again" if incident.kind == "limit" else "back to normal"
    sentence = f"{name} is {state} after {_length(incident, end, now)}"
    return sentence + _peak(incident, "fell as low as" if incident.direction == "down" else "peaked at", watched)


def worsened(name: str, incident: Incident, watched: Watched) -> str:
    way = "has fallen to" if incident.direction == "down" else "has risen to"
    return f"{name} is now far from normal{_peak(incident, way, watched)}"


def settled(name: str, incident: Incident, now: Key) -> str:
    return f"{name} has settled: it did not return in {_length(incident, now, now)}, so this counts as its new normal"


def _length(incident: Incident, end: Key, now: Key) -> str:
    """In the largest unit of which there are two. Rows that were stamped on arrival span no time, and are counted."""
    first, seconds = incident.key, 0.0
    if first.time is not None and end.time is not None and now.time is not None:
        # The time of the change itself went by in an earlier batch, perhaps, so it is reckoned from the pace since.
        pace = (now.time - first.time) / max(now.index - first.index, 1)
        seconds = (end.time - first.time + pace * (first.index - incident.change_index)) / 1e6
    unit, size = next(((unit, size) for unit, size in _UNITS if seconds >= 2 * size), _UNITS[-1])
    count = round(seconds / size)
    if seconds < 1:
        unit, count = "observation", max(end.index - incident.change_index, 1)
    return f"{count:,} {unit}{'' if count == 1 else 's'}"


def _peak(incident: Incident, verb: str, watched: Watched) -> str:
    if incident.peak is None or incident.dimension is None:
        return ""
    return f"; {_subject(incident.dimension, watched)} {verb} {_amount(incident.peak, incident, watched)}"


def _subject(dimension: int, watched: Watched) -> str:
    if math.prod(watched.values.shape[1:]) == 1:
        return "it"
    return watched.dimension_names[dimension] if watched.dimension_names else f"dimension {dimension}"


def _amount(number: float, incident: Incident, watched: Watched) -> str:
    """Three significant digits, or as many as it takes to show the difference from what is usual."""
    if watched.type == "angle":
        return f"{number % 360:.0f}°"
    gap = abs(number - sum(incident.usual) / 2) if incident.usual else 0.0
    size = math.floor(math.log10(abs(number))) if number else 0
    decimals = max(2 - size, -math.floor(math.log10(gap)) if 0 < gap < math.inf else 0, 0)
    text = f"{number:z,.{decimals}f}" if -5 <= size < 15 else f"{number:.3g}"
    if "." in text and "e" not in text:
        text = text.rstrip("0").rstrip(".")
    return f"{text} a second" if watched.type == "counter" and watched.times is not None else text

"""How far an incident went: its usual range, its peak and its size."""

import math

import numpy as np
from msgspec.structs import replace

from detectors.monitor.incidents.records import Incident, Watched
from detectors.monitor.incidents.tracks import Track, as_table
from detectors.online.alarm import Alarm

_RANGE = 3.0  # Standard deviations to each side of the usual level.


def measured(incident: Incident, alarm: Alarm, tracks: list[Track], watched: Watched, row: int) -> Incident:
    """At its first alarm, which is in this row."""
    track = tracks[0] if tracks else None
    if track is None or (track.source == "limit" and watched.limits_on_totals):
        return incident
    gauge = track.gauges[0]
    size = abs(gauge.away) / gauge.noise if gauge.away and gauge.noise else None
    incident = replace(incident, size=_finite(size))
    is_of_returns = watched.prices is not None and track.source == "value"
    if track.source in ("label", "count") or alarm.kind in ("spread", "shape") or is_of_returns or not alarm.dimensions:
        return incident
    dimension = int(alarm.dimensions[0])
    changed = [mean for mean in alarm.after.mean[dimension : dimension + 1] if mean is not None]
    if (past := watched.pasts.get(row)) and track.source == "value":
        changed = past.values[alarm.change_index - alarm.index - 1 :, dimension].tolist()
    incident = replace(incident, dimension=dimension)
    if track.source != "limit":
        level = float(track.course(np.array([track.origin - 1]))[0])
        usual = level - _RANGE * gauge.noise, level + _RANGE * gauge.noise
        incident = replace(incident, usual=usual if math.isfinite(usual[1] - usual[0]) else None)
    return widened(_reaching(incident, changed), watched, slice(row, row + 1))


def widened(incident: Incident, watched: Watched, rows: slice) -> Incident:
    """After these rows."""
    if incident.dimension is None or incident.reason:
        return incident
    table = as_table(watched.values if watched.prices is None else watched.prices, rows)
    return _reaching(incident, table[:, incident.dimension].tolist())


def _reaching(incident: Incident, values: list[float]) -> Incident:
    values = [value for value in (incident.peak, *values) if value is not None and math.isfinite(value)]
    peak = (min if incident.direction == "down" else max)(values, default=None)
    if peak is None or peak == incident.peak:
        return incident
    low, high = incident.usual or (0.0, 0.0)
    size = _finite(abs(peak - (low + high) / 2) / (high - low) * 2 * _RANGE) if high > low else incident.size
    return replace(incident, peak=peak, size=size)


def _finite(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None

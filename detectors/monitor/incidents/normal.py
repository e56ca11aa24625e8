"""Works out, from an alarm, what was normal before it and which measures left that."""

import math
from itertools import combinations

import numpy as np

from detectors.monitor.incidents.gauges import BLOCK, BLOCKS, Gauge, Measure
from detectors.monitor.incidents.records import Watched
from detectors.monitor.incidents.tracks import Track
from detectors.monitor.incidents.usual import RECENT, SLACK, steady_slope, usual_level, usual_swing
from detectors.online.alarm import Alarm, Past
from detectors.online.methods.categorical.labels import OTHER

MOST_TRACKS = 8  # They are stored with every batch while the incident is open.
_MOST_PHASES = 512
_SHORTEST_PAST = 2 * BLOCK
_FEWEST_LABELS = 96  # In a window. A share that is still a tenth too high rarely hides in so many.


def tracks_of(alarm: Alarm, watched: Watched) -> list[Track]:
    """The first track is the one that the alarm speaks of."""
    count, row = alarm.index - alarm.change_index + 1, alarm.index - watched.first
    is_of_prices = watched.prices is not None and alarm.kind in ("level", "spike")
    past = None if is_of_prices else watched.pasts.get(row)
    if alarm.kind == "limit":
        return [Track("limit", 0, [Gauge("level", 0.0, 0.0, 0.0, 0.0, away=1.0)])]
    if alarm.before.shares and alarm.after.shares:
        return [_of_share(alarm, label, count) for label in moved_labels(alarm)[:1]]
    dimensions = (alarm.dimensions or range(len(alarm.before.mean)))[:MOST_TRACKS]
    tracks = []
    for dimension in dimensions:
        track = Track("price" if is_of_prices else "value", int(dimension), origin=watched.tick(row) + 1)
        kind = alarm.kind if dimension == dimensions[0] or alarm.kind == "shape" else None
        if _from_past(track, alarm, past, kind) or _from_regimes(track, alarm, count):
            tracks.append(track)
    if alarm.kind == "shape":
        tracks += _of_pairs(alarm, past, tracks)
        return [max(tracks, key=_clarity)] if tracks else []
    return tracks


def moved_labels(alarm: Alarm) -> list[str]:
    """The clearest first."""
    before, after = alarm.before.shares or {}, alarm.after.shares or {}

    def distance(label: str) -> float:
        return abs(math.sqrt(after.get(label, 0.0)) - math.sqrt(before.get(label, 0.0)))

    return sorted((label for label in before | after if label != OTHER), key=distance, reverse=True)


def _of_share(alarm: Alarm, label: str, count: int) -> Track:
    usual, now = ((regime.shares or {}).get(label, 0.0) for regime in (alarm.before, alarm.after))
    trials = max(sum(filter(None, alarm.before.mean)), 1.0)  # In one observation.
    noise, new_noise = (math.sqrt(max(share * (1 - share), 0.0) / trials) for share in (usual, now))
    slack = max(SLACK * noise / math.sqrt(BLOCK), abs(now - usual) / 5)
    gauge = Gauge("level", usual, noise, slack, slack, is_rough=True).aimed(
        now - usual, _between(noise, new_noise), count
    )
    gauge.least = max(gauge.least, math.ceil(_FEWEST_LABELS / BLOCKS / trials))
    return Track("count", int(label), [gauge]) if alarm.before.mean else Track("label", label, [gauge])


def _from_regimes(track: Track, alarm: Alarm, count: int) -> bool:
    """For an alarm that comes with no past values."""
    before, after, noise = (
        side[int(track.subject)] if side else None for side in (alarm.before.mean, alarm.after.mean, alarm.before.std)
    )
    if before is None or after is None:
        return False
    track.level, noise = before, noise or 0.0
    slack = SLACK * noise if track.source == "value" else abs(after - before)  # A price has no level to return to.
    track.gauges = [Gauge("level", 0.0, noise, slack, slack).aimed(after - before, noise, count)]
    return True


def _from_past(track: Track, alarm: Alarm, past: Past | None, kind: str | None) -> bool:
    if past is None:
        return False
    count = alarm.index - alarm.change_index + 1
    if past.cycle is not None and np.ptp(cycle := track.column(past.cycle)) > 0:
        points = min(len(cycle), _MOST_PHASES)
        kept = np.interp(np.arange(points) * len(cycle) / points, np.arange(len(cycle)), cycle - cycle.mean())
        track.period, track.cycle = len(cycle), kept.astype("<f4").tobytes()
    ticks = track.origin + np.arange(-len(past.values), 0)
    values = track.column(past.values) - track.course(ticks)
    is_before, present = np.arange(len(values)) < len(values) - count, np.isfinite(values)
    old, new = is_before & present, ~is_before & present
    if old.sum() < _SHORTEST_PAST or not new.any():
        track.period, track.cycle = 0, b""
        return False
    track.slope = steady_slope(ticks[old], values[old])
    values = values - track.slope * (ticks - track.origin)
    said = None if track.cycle or track.slope or track.partner else alarm.before.mean[int(track.subject)]
    track.level, level, long_noise = usual_level(values[old], said)
    before, after = values[old] - track.level, values[new] - track.level
    track.core, track.previous = float(np.median(np.abs(before[-RECENT:]))), float(after[-1])

    swing, steps = usual_swing(before), np.abs(np.diff(after if len(after) > 1 else np.append(before[-1], after)))
    shift = float(np.median(after) if len(after) < BLOCK else after.mean())
    share = float(np.mean(np.abs(before[-RECENT:]) <= track.core))
    core = Gauge("core", share, 0.5, 1.0, 1.0)
    moves: dict[Measure, tuple[Gauge, float, float]] = {
        "level": (level, shift, long_noise),
        "swing": (swing, float(steps.mean()) - swing.usual, _between(swing.noise, float(steps.mean()))),
        "core": (core, float(np.mean(np.abs(after) <= track.core)) - share, 0.5),
    }
    wanders = long_noise > SLACK * level.noise or level.diffusion * BLOCK > swing.usual**2
    if kind == "shape" and alarm.pattern:
        measure: Measure = "swing" if alarm.pattern == "rhythm" else "level"
    elif kind == "shape":
        measure = max(moves, key=lambda name: abs(moves[name][1]) / (moves[name][2] or 1e-300))
    elif kind is None:
        measure = "level" if abs(shift) >= 2 * abs(moves["swing"][1]) or len(after) < BLOCK else "swing"
    else:
        measure = "swing" if kind == "spread" else "level"
    # The other measure must not stray either: a sensor that sticks at its usual level has not recovered.
    guards = [swing] if measure == "level" else [] if wanders else [level]
    gauge, move, noise = moves[measure]
    track.gauges = [gauge.aimed(move, noise, len(after)), *guards]
    return True


def _of_pairs(alarm: Alarm, past: Past | None, tracks: list[Track]) -> list[Track]:
    """When two dimensions cease to move together, their sum or their difference becomes livelier."""
    pairs = []
    for one, other in combinations(tracks[:3], 2):
        scale = one.core / other.core if other.core else 0.0
        for weight in (scale, -scale):
            pair = Track("value", one.subject, origin=one.origin, partner=(int(other.subject), weight))
            if scale and _from_past(pair, alarm, past, "spread"):
                pairs.append(pair)
    return pairs


def _clarity(track: Track) -> float:
    gauge = track.gauges[0]
    return abs(gauge.away or 0.0) / (gauge.noise or 1e-300)


def _between(old_noise: float, new_noise: float) -> float:
    """The noise that counts where a window is on the verge of being called back."""
    return (old_noise + new_noise) / 2

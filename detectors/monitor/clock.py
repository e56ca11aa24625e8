"""Places observations on the ticks of a stream's regular step, so that an absent one shifts no cycle."""

from datetime import datetime
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from detectors.jit import inline

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_TOLERANCE = 1 / 3  # A gap this near the step is a regular one. Of gaps at random, a quarter are.
_FEWEST_GAPS = 7
_TRUST_MEMORY, _STEP_MEMORY = 64, 256
_NEW_STEP_RUN = 32  # So many equal gaps in a row are a new pace, not absent samples.
_SHORTEST_STEP = 0.9 * SECOND  # Shorter ones are often the pace of an upload, whose hiccups skip nothing.
_SLACK = 0.75  # Of a tick. Above a half, so that a sampler which runs between two ticks does not hop between them.
_PULL = 1 / 16  # The ticks follow a sampler that drifts.
_OFFSET_SPAN = 32 * DAY
_KNOWN_TIMES = (-62_000_000_000 * SECOND, 253_000_000_000 * SECOND)  # What datetime can hold.

CLOCK = np.dtype(
    [
        ("first", "<i8"),
        ("last", "<i8"),
        ("offset", "<i8"),  # Of local time from UTC.
        ("gaps", "<i8"),
        ("step", "<f8"),
        ("agreed", "<i8"),
        ("trust", "<f8"),  # The share of recent gaps that were one step.
        ("rival", "<f8"),
        ("rival_run", "<i8"),
        ("local", "<i8"),
        ("lateness", "<f8"),  # Of the last observation after its tick, in ticks.
        ("tick", "<f8"),  # What a period that is a duration makes of the step, or 0.
        ("counted_period", "<i8"),  # A period that is given in observations, or 0.
        ("skipped", "<i8"),
    ]
)


@inline
def _learn_step(clock: Any, gap: int) -> None:
    clock.gaps += 1
    regular = abs(gap - clock.step) < _TOLERANCE * clock.step
    clock.trust += (regular - clock.trust) / min(clock.gaps, _TRUST_MEMORY)
    if regular:
        clock.agreed += 1
        clock.step += (gap - clock.step) / min(clock.agreed, _STEP_MEMORY)
        clock.rival_run = 0
    elif gap > 0:
        clock.rival_run = clock.rival_run + 1 if abs(gap - clock.rival) < _TOLERANCE * clock.rival else 1
        clock.rival += (gap - clock.rival) / clock.rival_run
        if clock.rival_run > min(clock.agreed, _NEW_STEP_RUN * clock.trust):
            clock.step, clock.agreed, clock.rival_run = clock.rival, clock.rival_run, 0
            clock.gaps, clock.trust = clock.agreed, 1.0


@inline
def _is_regular(clock: Any) -> bool:
    return bool(clock.gaps >= _FEWEST_GAPS and clock.trust > 0.5)


@inline
def _fits_the_calendar(length: float) -> bool:
    """Five business days, or a session of 390 minutes, are counted. A day, a part of one or a week follow the clock."""
    in_a_day = DAY / length
    return abs(in_a_day - np.rint(in_a_day)) < 0.01 * min(in_a_day, 1.0) or abs(7 * in_a_day - 1) < 0.01


@inline
def advance(clock: Any, time: int, is_first: bool) -> int:
    """Take the next time. Returns the ticks that passed unobserved before it, negative if the clock was put back."""
    if is_first:
        clock.first = time
    else:
        _learn_step(clock, time - clock.last)
    passed = time + clock.offset - clock.local
    clock.last, clock.local = time, time + clock.offset
    if not _is_regular(clock) or (not clock.tick and clock.step < _SHORTEST_STEP):
        clock.lateness = 0.0
        return 0
    lateness = clock.lateness + passed / (clock.tick or clock.step) - 1
    skip = 0 if abs(lateness) < _SLACK else int(np.rint(lateness))
    clock.lateness = (lateness - skip) * (1.0 if clock.tick else 1 - _PULL)
    if not skip or (clock.counted_period and not _fits_the_calendar(clock.counted_period * clock.step)):
        return 0
    clock.skipped += skip
    return skip


def regular_step(clock: np.void) -> float | None:
    """Seconds from one observation to the next, unmoved by jitter or by a few pauses."""
    if clock["gaps"] < _FEWEST_GAPS or clock["trust"] <= 0.5:
        return None
    step = float(clock["step"]) / SECOND
    # Samplers are set to round numbers, and a period that is 1% off drifts by a quarter of an hour a day.
    rounded = (round(step / unit) * unit for unit in (60, 1, 0.1, 0.001))
    return next((number for number in rounded if abs(number / step - 1) < 0.01), step)


def offset_at(zone: str, time: int) -> tuple[int, int, int]:
    """Local time less UTC, and two times between which that holds."""
    since = time - time % _OFFSET_SPAN
    for offset, until in _offsets(zone, time // _OFFSET_SPAN):
        if time < until:
            return offset, since, until
        since = until
    raise AssertionError("the pieces cover their span")


@lru_cache(maxsize=4096)
def _offsets(zone: str, span: int) -> list[tuple[int, int]]:
    def offset(time: int) -> int:
        moment = datetime.fromtimestamp(min(max(time, _KNOWN_TIMES[0]), _KNOWN_TIMES[1]) // SECOND, ZoneInfo(zone))
        difference = moment.utcoffset()
        return round(difference.total_seconds()) * SECOND if difference else 0

    pieces, end = [], (span + 1) * _OFFSET_SPAN
    for day in range(end - _OFFSET_SPAN, end, DAY):
        early, late = day, day + DAY
        if (before := offset(early)) != offset(late):
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if offset(middle) == before else (early, middle)
            pieces.append((before, late))
    return [*pieces, (offset(end), end)]

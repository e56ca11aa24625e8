"""Lone values far out of the ordinary. One is known to be lone when the next is back."""

import math
from typing import Any

import numpy as np

from detectors.jit import inline
from detectors.monitor import tail
from detectors.monitor.events import SPIKED, note

_LONGEST = 5  # What lasts longer is a change, and the detector's to report.
_SCALE_MEMORY = 128
_SCALE_CLIP = 4.0
_LEAST_SCORE = 6.0  # In mean absolute deviations.
_STD_PER_DEVIATION = math.sqrt(math.pi / 2)

SPIKES = np.dtype(
    [
        ("seen", "<i8"),
        ("last", "<f8", 3),
        ("scale", "<f8"),
        ("run", "<i8"),
        ("lag", "<i8"),
        ("peak", "<f8"),
        ("peak_level", "<f8"),
        ("peak_score", "<f8"),
        ("threshold", "<f8"),
        ("tail", tail.TAIL),
    ]
)


@inline
def check(spikes: Any, value: float, cycle: float, arl: float, warmup: int, facts: np.ndarray, taken: int) -> int:
    """Returns the value's mark. `cycle` is the part of it that a cycle explains. `taken` facts are left alone."""
    spikes.lag += 1
    if math.isnan(value):
        return 0
    last, own = spikes.last, value - cycle
    if not spikes.seen:
        last[0] = last[1] = last[2] = own
    level = max(min(last[0], last[1]), min(max(last[0], last[1]), last[2]))
    distance = min(abs(own - level), 1e300)
    score = min(distance / spikes.scale, 1e12) if spikes.scale else 1e12 if distance else 0.0
    mark = 0
    if spikes.run and (score > spikes.threshold or distance > abs(spikes.peak - spikes.peak_level) / 2):
        spikes.run += 1
    elif spikes.run:
        noise = _STD_PER_DEVIATION * spikes.scale
        if not taken:
            note(facts, spikes.lag, spikes.peak_level, spikes.peak, noise, spikes.peak_score, spikes.threshold)
        spikes.run, mark = 0, 0 if taken else SPIKED
    elif score > _LEAST_SCORE and spikes.seen >= warmup:
        spikes.threshold = max(tail.threshold(spikes.tail, arl), _LEAST_SCORE)
        if score > spikes.threshold:
            spikes.run, spikes.lag, spikes.peak_score = 1, 0, 0.0
            tail.enter(spikes.tail, score)

    if spikes.run > _LONGEST:
        spikes.run = 0
        last[0] = last[1] = last[2] = own
    elif spikes.run:
        if score > spikes.peak_score:
            spikes.peak, spikes.peak_level, spikes.peak_score = value, level + cycle, score
    else:
        spikes.seen += 1
        if spikes.seen > 8 and spikes.scale:
            tail.enter(spikes.tail, score)
            distance = min(distance, _SCALE_CLIP * spikes.scale)
        spikes.scale += (distance - spikes.scale) / min(spikes.seen, _SCALE_MEMORY)
        last[spikes.seen % 3] = own
    return mark

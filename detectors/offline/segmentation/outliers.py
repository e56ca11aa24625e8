"""Tells outliers from steps. Values are not missing here."""

import math

import numpy as np
from scipy import ndimage

from detectors.offline.segmentation import noise
from detectors.offline.segmentation.cost import Progress
from detectors.offline.segmentation.moments import Floats
from detectors.offline.segmentation.noise import EPSILON, HALF_WITHIN, THREE_QUARTERS_WITHIN

NEARBY = 61
OUTLIER_SIGMAS = 4
# A long series is filtered in pieces that fit the processor's cache.
PIECE = 2**17
# The last rows count as a new level from this many standard deviations: nothing after them confirms it.
FINAL_SIGMAS = 6


def tame(values: Floats, times: Floats, shortest: int, progress: Progress) -> Floats:
    """Pull excursions of fewer than `shortest` values towards the running median (Hampel's filter). Steps stay."""
    tamed, overall = np.empty(len(values)), float(np.quantile(_sizes(noise.excerpt(values)), 0.75))
    for start in range(0, len(values), PIECE):
        piece = slice(max(start - 2 * NEARBY, 0), start + PIECE + 2 * NEARBY)
        done = _tamed_piece(values[piece], times[piece], shortest, overall / THREE_QUARTERS_WITHIN)
        tamed[start : start + PIECE] = done[start - piece.start :][:PIECE]
        progress(start / len(values))
    return tamed


def final_run(values: Floats, shortest: int) -> int:
    """How many of the last values, if more than one and fewer than `shortest`, agree on a new level; or 0."""
    recent = values[-NEARBY:]
    sigma = float(np.quantile(_sizes(recent), 0.75)) / THREE_QUARTERS_WITHIN
    for length in range(shortest - 1, 1, -1):
        before, after = recent[-length - shortest : -length], recent[-length:]
        step = abs(float(np.mean(after) - np.median(before)))
        stays = np.ptp(after) < step / 2 and abs(after[0] - before[-1]) > step / 2
        # Where such excursions have come and gone before, this one will too.
        earlier = np.abs(np.diff(recent[:-length])) > step / 2
        if step > FINAL_SIGMAS * sigma and stays and (sigma > 0 or not earlier.any()) and earlier.sum() < 4:
            return length
    return 0


def _sizes(values: Floats) -> Floats:
    steps = np.diff(values)
    return np.abs(np.concatenate([steps[:1], steps])) / math.sqrt(2)


def _tamed_piece(values: Floats, times: Floats, shortest: int, overall: float) -> Floats:
    steps, gaps = np.diff(values), np.diff(times)
    # Without its slope, the tip of a ramp does not look like an outlier.
    drift = np.concatenate([[0], np.cumsum(_running_median(steps / gaps, NEARBY) * gaps)])
    centre = np.clip(drift + _running_median(values - drift, 2 * shortest - 1), values.min(), values.max())
    excess = np.abs(values - centre)
    excess[excess <= 4 * EPSILON * (np.abs(drift) + np.abs(values))] = 0
    nearby = _running_median(_sizes(values), NEARBY) / HALF_WITHIN
    if overall == 0 and np.count_nonzero(excess) >= 5:
        # Mostly equal values with events among them: the events are the noise.
        overall = float(np.median(excess[excess > 0])) / 2
    # A few outliers close together raise the nearby scale too, so it counts only where it is clearly wider.
    limit = OUTLIER_SIGMAS * np.where(nearby > 2 * overall, nearby, overall)
    # A gross error says nothing of the level, not even its side.
    pulled = np.where(excess > 2 * limit, centre, np.clip(values, centre - limit, centre + limit))
    return np.where(excess > limit, pulled, values)


def _running_median(values: Floats, width: int) -> Floats:
    return ndimage.median_filter(values, min(width, (len(values) - 2) | 1), mode="mirror")

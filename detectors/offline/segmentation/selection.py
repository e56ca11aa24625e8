"""Runs the search far enough to choose one partition, and says how it chose."""

from dataclasses import dataclass, field, replace

import numpy as np

from detectors.offline.segmentation.cost import Candidate, Problem, Progress
from detectors.offline.segmentation.moments import Floats
from detectors.offline.segmentation.penalty import penalty_shape, slope_constant
from detectors.offline.segmentation.result import Selection
from detectors.offline.segmentation.search import Searcher

MOST_SEGMENTS = 1000
USUAL_SEGMENTS = 30
# The slope needs this many partitions that fit only noise, and rows enough for them to differ.
LEAST_TAIL = 15
LEAST_ROWS_FOR_SLOPE = 200


@dataclass(frozen=True)
class Choice:
    curve: list[Candidate]
    penalties: Floats
    chosen: Candidate
    selection: Selection
    notes: list[str] = field(default_factory=list)


def given_segments(searcher: Searcher, segments: int, most: int, progress: Progress) -> Choice:
    curve = searcher.by_count(most, progress)
    return Choice(curve, np.zeros(most), curve[segments - 1], "given_segments")


def given_penalty(searcher: Searcher, penalty: float, most: int | None, progress: Progress) -> Choice:
    curve = searcher.by_count(most, progress) if most else [searcher.by_penalty(penalty, progress)]
    penalties = _linear(penalty, curve)
    return Choice(curve, penalties, curve[_least(curve, penalties)], "given_penalty")


def calibrated(
    searcher: Searcher, problem: Problem, price: float, most: int | None, expected: int, progress: Progress
) -> Choice:
    """Eq. (8) with the slope heuristic's constant; a fixed `price` per change where that fails or keeps more."""
    fallback = f"so each change pays a fixed penalty of {price:.3g}."
    guess = _with_tail(expected) if _with_tail(expected) <= MOST_SEGMENTS else USUAL_SEGMENTS
    reach = min(problem.most_segments, max(USUAL_SEGMENTS, most or guess))
    curve = searcher.by_count(reach, lambda share: progress(0.7 * share))
    signal = _least(curve, _linear(price, curve)) + 1
    if reach < min(_with_tail(signal), problem.most_segments):
        # The curve must run well past the last change that is worth its price.
        if not most:
            priced = given_penalty(searcher, price, None, lambda share: progress(0.7 + 0.1 * share))
            signal = len(priced.chosen.edges) - 1
            if _with_tail(signal) > MOST_SEGMENTS:
                note = f"There are too many segments to try each number of them, {fallback}"
                return replace(priced, selection="fixed_penalty", notes=[note])
        reach = min(problem.most_segments, _with_tail(signal))
        curve = searcher.by_count(reach, lambda share: progress(0.8 + 0.2 * share))
    penalties = _linear(price, curve)
    signal = _least(curve, penalties) + 1

    selection: Selection = "fixed_penalty"
    if problem.rows < LEAST_ROWS_FOR_SLOPE or problem.most_segments < 2 * USUAL_SEGMENTS:
        notes = [f"The series is too short for the slope heuristic, {fallback}"]
    elif signal > reach - LEAST_TAIL:
        notes = [f"The slope heuristic needs partitions that fit only noise, and none was reached, {fallback}"]
    else:
        costs = np.array([candidate.cost for candidate in curve])
        shape = penalty_shape(np.arange(1, len(curve) + 1), problem.rows)
        sloped = slope_constant(costs, problem.rows, max(signal, len(curve) // 2)) * (shape - shape[0])
        if sloped[1] < price / 1000:
            notes = [f"There is too little noise for the slope heuristic, {fallback}"]
        elif _least(curve, sloped) >= signal:
            notes = [f"The slope heuristic would keep changes that noise can explain, {fallback}"]
        else:
            selection, penalties, notes = "slope_heuristic", sloped, []
    if most and _least(curve, penalties) >= most:
        notes.append(f"The data support more segments than max_segments, {most}.")
    curve, penalties = curve[:most], penalties[:most]
    return Choice(curve, penalties, curve[_least(curve, penalties)], selection, notes)


def _linear(price: float, curve: list[Candidate]) -> Floats:
    return np.array([price * (len(candidate.edges) - 2) for candidate in curve])


def _with_tail(segments: int) -> int:
    return max(USUAL_SEGMENTS, segments + max(LEAST_TAIL, segments // 4))


def _least(curve: list[Candidate], penalties: Floats) -> int:
    return int(np.argmin(np.array([candidate.cost for candidate in curve]) + penalties))

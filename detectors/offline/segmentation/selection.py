"""Runs the search far enough to choose one partition, and says how it chose."""

from dataclasses import dataclass, field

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
    penalties = np.array([penalty * (len(candidate.edges) - 2) for candidate in curve])
    return Choice(curve, penalties, curve[_least(curve, penalties)], "given_penalty")


def calibrated(
    searcher: Searcher, problem: Problem, price: float, most: int | None, expected: int, progress: Progress
) -> Choice:
    """Eq. (8) with the slope heuristic's constant; a fixed `price` per change where that fails or keeps more."""
    ceiling = min(problem.most_segments, _with_tail(most) if most else MOST_SEGMENTS)
    curve = _curve_with_tail(searcher, price, min(ceiling, most or _with_tail(expected)), ceiling, progress)
    penalties = price * np.arange(len(curve), dtype=np.float64)
    signal = _least(curve, penalties) + 1
    has_tail = signal <= len(curve) - LEAST_TAIL
    fallback = f"so each change pays a fixed penalty of {price:.3g}."
    if not most and not has_tail and len(curve) == MOST_SEGMENTS:
        found = given_penalty(searcher, price, None, lambda _: None)
        note = f"There are too many segments to try each number of them, {fallback}"
        return Choice(found.curve, found.penalties, found.chosen, "fixed_penalty", [note])

    selection: Selection = "fixed_penalty"
    if problem.rows < LEAST_ROWS_FOR_SLOPE or problem.most_segments < 2 * USUAL_SEGMENTS:
        notes = [f"The series is too short for the slope heuristic, {fallback}"]
    elif not has_tail:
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


def _curve_with_tail(searcher: Searcher, price: float, reach: int, ceiling: int, progress: Progress) -> list[Candidate]:
    """Extend the curve until it runs well past the last change that is worth its price."""
    reach, done = min(ceiling, max(reach, USUAL_SEGMENTS)), 0.0

    def report(share: float) -> None:
        # Another round may follow, so each takes only most of what is left.
        progress(done + 0.8 * (1 - done) * share)

    while True:
        curve = searcher.by_count(reach, report)
        signal = _least(curve, price * np.arange(reach, dtype=np.float64)) + 1
        if _with_tail(signal) <= reach or reach == ceiling:
            return curve
        reach = min(ceiling, 2 * reach if signal > reach - 3 else _with_tail(signal))
        done += 0.8 * (1 - done)


def _with_tail(segments: int) -> int:
    return max(USUAL_SEGMENTS, segments + max(LEAST_TAIL, segments // 4))


def _least(curve: list[Candidate], penalties: Floats) -> int:
    return int(np.argmin(np.array([candidate.cost for candidate in curve]) + penalties))

"""Runs the search far enough to choose one partition, and says how it chose."""

from dataclasses import dataclass, field

import numpy as np

from detectors.offline.segmentation.cost import Candidate, Problem, Progress
from detectors.offline.segmentation.moments import Floats
from detectors.offline.segmentation.penalty import first_change_shape, penalty_shape, slope_constant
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
    searcher: Searcher, problem: Problem, fixed: float, most: int | None, expected: int, progress: Progress
) -> Choice:
    """Eq. (8) with the slope heuristic's constant, or the `fixed` one where that fails or is lower."""
    rows = problem.rows
    ceiling = min(problem.most_segments, _with_tail(most) if most else MOST_SEGMENTS)
    reach = min(ceiling, max(USUAL_SEGMENTS, most or _with_tail(expected)))
    done = 0.0
    while True:
        # Another round may follow, so each takes most of what is left.
        curve = searcher.by_count(reach, lambda share, done=done: progress(done + 0.8 * (1 - done) * share))  # type: ignore[misc]
        done += 0.8 * (1 - done)
        shape = penalty_shape(np.arange(1, reach + 1), rows)
        signal = _least(curve, fixed * shape) + 1
        if _with_tail(signal) <= reach or reach == ceiling:
            break
        reach = min(ceiling, 2 * reach if signal > reach - 3 else _with_tail(signal))

    if not most and reach == MOST_SEGMENTS and signal > reach - LEAST_TAIL:
        penalty = fixed * first_change_shape(rows)
        chosen = searcher.by_penalty(penalty, lambda _: None)
        note = f"There are too many segments to try each number, so each change pays a fixed penalty of {penalty:.3g}."
        return Choice([chosen], np.array([penalty * (len(chosen.edges) - 2)]), chosen, "fixed_penalty", [note])

    constant, notes = fixed, []
    selection: Selection = "fixed_penalty"
    if rows < LEAST_ROWS_FOR_SLOPE or problem.most_segments < 2 * USUAL_SEGMENTS:
        notes.append("The series is too short for the slope heuristic, so the penalty's constant is fixed.")
    elif signal > reach - LEAST_TAIL:
        notes.append("No partition within reach fits only noise, as the slope heuristic needs: the constant is fixed.")
    else:
        slope = slope_constant(np.array([candidate.cost for candidate in curve]), rows, max(signal, reach // 2))
        if slope >= fixed:
            constant, selection = slope, "slope_heuristic"
        else:
            notes.append("The slope heuristic's constant would let noise pass for a change, so the fixed one is used.")
    penalties = constant * (shape - shape[0])
    if most and _least(curve, penalties) >= most:
        notes.append(f"The data support more than max_segments = {most} segments.")
    curve, penalties = curve[:most], penalties[:most]
    return Choice(curve, penalties, curve[_least(curve, penalties)], selection, notes)


def _with_tail(segments: int) -> int:
    return max(USUAL_SEGMENTS, segments + max(LEAST_TAIL, segments // 4))


def _least(curve: list[Candidate], penalties: Floats) -> int:
    return int(np.argmin(penalties + [candidate.cost for candidate in curve]))

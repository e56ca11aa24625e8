"""Near-exact search for long series: candidates by splitting, dynamic programming on them, then local refinement.

This is the hybrid of Cleynen and Lebarbier's section 7.3. Windows of every width are split, as in seeded binary
segmentation, since splitting from the top alone misses a short segment in a long series.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from detectors.offline.segmentation import dynamic
from detectors.offline.segmentation.cost import Blocks, Candidate, Problem, Progress
from detectors.offline.segmentation.moments import Floats, Indices

ROUNDS = 6
LEAST_CANDIDATES = 150
# A split between blocks is placed among the rows by this many blocks on either side. It moves by two at most.
CONTEXT, MOVE = 32, 2


class Hybrid:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._rows = problem.blocks()
        grid = np.append(np.arange(0, problem.rows, problem.grain), problem.rows) if problem.grain > 1 else None
        self._blocks = self._rows if grid is None else problem.blocks(grid)
        self._splits: dict[tuple[int, int], int] = {}
        self._seeds, self._gains = self._split_windows()

    def by_count(self, most: int, progress: Progress) -> list[Candidate]:
        # An even grid makes sure that every number of segments can be reached.
        grid = np.arange(most + 1) * self._problem.rows // most
        return self._refine(
            np.union1d(grid, self._candidates(LEAST_CANDIDATES + 2 * most)),
            lambda blocks: dynamic.by_count(blocks, self._problem.min_length, most, lambda _: None),
            progress,
        )

    def by_penalty(self, penalty: float, progress: Progress) -> Candidate:
        return self._refine(
            self.promising(penalty, self._problem.rows),
            lambda blocks: dynamic.by_penalty(blocks, self._problem.min_length, [penalty], lambda _: None),
            progress,
        )[0]

    def promising(self, penalty: float, most: int) -> Indices:
        """Candidate edges from the windows whose split is worth half the penalty (at most `most`), and a few more."""
        return self._candidates(LEAST_CANDIDATES + min(most, int(np.sum(self._gains > penalty / 2))))

    def _candidates(self, windows: int) -> Indices:
        """The split of each of the best windows, and a second one beside it for the other end of a short segment."""
        edges = {0, self._problem.rows}
        for start, split, stop in self._seeds[:windows].tolist():
            edges.add(self._placed(start, split, stop))
            if stop - start < 100:
                edges.update((self._split(start, split), self._split(split, stop)))
        return np.array(sorted(edges))

    def _split_windows(self) -> tuple[Indices, Floats]:
        """The start, best split and stop of windows of all widths, best first and each split once; and the gains."""
        blocks = self._blocks.count
        seeds: list[Indices] = []
        gains = []
        width = blocks
        while width >= min(blocks, 4):
            # What is left over lies at the start and at the end in turn.
            count = blocks // width
            start = blocks % width if len(seeds) % 2 else 0
            stop = start + count * width
            left = self._blocks.starting_at(start, stop, width).reshape(count, width)
            right = self._blocks.ending_at(start, stop, width).reshape(count, width)
            saved = left[:, -1:] - left[:, :-1] - right[:, 1:]
            starts = np.arange(start, stop, width)
            seeds.append(np.column_stack([starts, starts + 1 + saved.argmax(axis=1), starts + width]))
            gains.append(saved.max(axis=1))
            width = width * 2 // 5
        seed, gain = np.concatenate(seeds), np.concatenate(gains)
        order = np.argsort(-gain, kind="stable")
        order = order[np.sort(np.unique(seed[order, 1], return_index=True)[1])]
        return np.minimum(seed[order] * self._problem.grain, self._problem.rows), gain[order]

    def _split(self, start: int, stop: int) -> int:
        """The best allowed change between two edges, or `start` if there is none."""
        least, grain = self._problem.min_length, self._problem.grain
        if stop - start < 2 * least:
            return start
        if (start, stop) not in self._splits:
            first, last, margin = -(-start // grain), stop // grain, -(-least // grain)
            if grain > 1 and last - first > 2 * max(CONTEXT, margin):
                gains = self._blocks.split_gains(first, last)[margin - 1 : last - first - margin]
                self._splits[start, stop] = self._placed(start, (first + margin + int(gains.argmax())) * grain, stop)
            else:
                gains = self._rows.split_gains(start, stop)[least - 1 : stop - start - least]
                self._splits[start, stop] = start + least + int(gains.argmax())
        return self._splits[start, stop]

    def _placed(self, start: int, split: int, stop: int) -> int:
        """The best row near a split between blocks."""
        grain = self._problem.grain
        if grain == 1:
            return split
        context = min(CONTEXT * grain, MOVE * grain + CONTEXT * self._problem.min_length)
        start, stop = max(start, split - context), min(stop, split + context)
        first, last = max(start + 1, split - MOVE * grain), min(stop - 1, split + MOVE * grain)
        return first + int(self._rows.split_gains(start, stop)[first - start - 1 : last - start].argmax())

    def _refine(
        self, edges: Indices, search: Callable[[Blocks], list[Candidate]], progress: Progress
    ) -> list[Candidate]:
        """Add each change's best place between its neighbours, and each segment's best split, until none is new."""
        for done in range(1, ROUNDS + 1):
            found = search(self._problem.blocks(edges))
            progress(done / ROUNDS)
            new = np.setdiff1d([self._split(start, stop) for start, stop in _spans(found)], edges)
            if not len(new):
                break
            edges = np.union1d(edges, new)
        return found


def _spans(found: list[Candidate]) -> set[tuple[int, int]]:
    """The segments, and the pairs of neighbouring ones, of as many partitions as is affordable.

    Partitions share most of their changes. On a smooth curve they share none: then the finest and the coarsest count.
    """
    spans: set[tuple[int, int]] = set()
    for candidate in found[-1:] + found[:-1]:
        if len(spans) > 500 + 8 * len(found):
            break
        edges = candidate.edges.tolist()
        spans.update(pairwise(edges), zip(edges, edges[2:], strict=False))
    return spans

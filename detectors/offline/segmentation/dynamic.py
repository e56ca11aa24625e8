"""Exact search over blocks by dynamic programming, for any cost. Time is quadratic in the blocks; memory is linear."""

from collections.abc import Sequence

import numpy as np

from detectors.jit import kernel
from detectors.offline.segmentation.cost import Blocks, Candidate, Progress
from detectors.offline.segmentation.moments import Floats, Indices


def by_count(blocks: Blocks, min_length: int, most: int, progress: Progress) -> list[Candidate]:
    """The best partition into 1, 2, ... `most` segments (Bellman)."""
    # best[t, k] is the least cost of the first t blocks in k segments.
    best = np.full((blocks.count + 1, most + 1), np.inf)
    best[0, 0] = 0
    last = np.zeros((blocks.count + 1, most), np.int64)
    for stop, starts in enumerate(_allowed_starts(blocks, min_length)):
        if starts:
            costs = np.ascontiguousarray(blocks.ending_at(0, stop)[:starts])
            _relax(best, 0, costs, best[stop, 1:], last[stop])
        if stop % 256 == 0:
            progress((stop / blocks.count) ** 2)
    found = []
    for segments in range(1, most + 1):
        edges = [blocks.count]
        for layer in reversed(range(segments)):
            edges.append(last[edges[-1], layer])
        found.append(Candidate(blocks.edges[edges[::-1]], best[-1, segments]))
    return found


def by_penalty(blocks: Blocks, min_length: int, penalties: Sequence[float], progress: Progress) -> list[Candidate]:
    """The best partition for each penalty per change, pruned as in Killick et al.'s PELT."""
    # best[t, j] is the least cost of the first t blocks, with penalty j for a change after each segment.
    best = np.full((blocks.count + 1, len(penalties)), np.inf)
    best[0] = 0
    last = np.zeros(best.shape, np.int64)
    price = np.array(penalties, dtype=np.float64)
    # A start that `stop` beats is dropped only once `stop` is itself allowed as a start.
    beaten = np.zeros(blocks.count + 1, np.int64)
    oldest = 0
    for stop, starts in enumerate(_allowed_starts(blocks, min_length)):
        if starts:
            oldest = max(oldest, beaten[starts - 1])
            costs = np.ascontiguousarray(blocks.ending_at(oldest, stop)[: starts - oldest])
            _relax(best, oldest, costs, best[stop], last[stop])
            best[stop] += price
            if stop % 4 == 0 and len(price) == 1:
                beaten[stop] = oldest + np.argmax(best[oldest:starts, 0] + costs <= best[stop, 0])
        if stop % 256 == 0:
            progress(stop / blocks.count)
    found = []
    for lane, penalty in enumerate(price):
        edges = [blocks.count]
        while edges[-1]:
            edges.append(last[edges[-1], lane])
        found.append(Candidate(blocks.edges[edges[::-1]], best[-1, lane] - penalty * (len(edges) - 1)))
    return found


def _allowed_starts(blocks: Blocks, min_length: int) -> list[int]:
    """For each edge, how many of the first edges lie at least `min_length` rows before it."""
    return np.searchsorted(blocks.edges, blocks.edges - min_length, "right").tolist()


@kernel
def _relax(before: Floats, first: int, costs: Floats, best: Floats, last: Indices) -> None:
    """In each lane, lower `best` to the least before[first + i] + costs[i], and note that start in `last`."""
    for i in range(len(costs)):
        row, cost = before[first + i], costs[i]
        for lane in range(len(best)):
            total = row[lane] + cost
            better = total < best[lane]
            best[lane] = total if better else best[lane]
            last[lane] = first + i if better else last[lane]

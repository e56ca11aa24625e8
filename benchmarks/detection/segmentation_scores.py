"""Scores of a segmentation, as in van den Burg and Williams, "An evaluation of change point detection algorithms"."""

from itertools import pairwise

import numpy as np

MARGIN = 5


def cover(annotations: list[list[int]], found: list[int], n: int) -> float:
    """How well the found segments cover each annotator's, by their best Jaccard index, weighted by length."""
    ours = list(pairwise([0, *found, n]))
    total = 0.0
    for marks in annotations:
        for start, end in pairwise(sorted({0, *marks, n})):
            jaccard = max((min(end, b) - max(start, a)) / (max(end, b) - min(start, a)) for a, b in ours)
            total += (end - start) * jaccard
    return total / n / len(annotations)


def matches(marks: set[int], found: set[int]) -> int:
    """How many marks have a found change of their own within the margin."""
    free = set(found)
    for mark in sorted(marks):
        if near := sorted((abs(mark - change), change) for change in free if abs(mark - change) <= MARGIN):
            free.remove(near[0][1])
    return len(found) - len(free)


def f1(annotations: list[list[int]], found: list[int]) -> float:
    ours, theirs = {0, *found}, [{0, *marks} for marks in annotations]
    precision = matches(set().union(*theirs), ours) / len(ours)
    recall = float(np.mean([matches(marks, ours) / len(marks) for marks in theirs]))
    return 2 * precision * recall / (precision + recall)

"""Exact search for one parameter by functional pruning.

Rigaill, "A pruned dynamic programming algorithm to recover the best segmentations", and for a penalty Maidstone et al.,
"On optimal multiple changepoint algorithms for large data". The cost of each possible last change is a function of the
last segment's mean. Only the lower envelope of these functions is kept, as pieces sorted by that mean.
"""

import math
from typing import cast

import numpy as np

from detectors.jit import inline, kernel
from detectors.offline.segmentation import moments
from detectors.offline.segmentation.cost import Candidate, Law, OneParameter, Progress
from detectors.offline.segmentation.moments import Floats, Indices

GAUSSIAN, POISSON, EXPONENTIAL = int(Law.GAUSSIAN), int(Law.POISSON), int(Law.EXPONENTIAL)
# A piece: where its last segment starts, the cost before it (with the Gaussian's squares), that segment's mean, and
# the piece's upper end as a mean, as the natural parameter θ and as the log-partition A(θ).
START, BASE, MEAN, END, THETA, PARTITION = range(6)
# Costs closer than this are ties, which go to the newer change. Otherwise equal values would never be pruned.
TIE = 1e-10
# A literal 0 would make numba compile each step that takes it a second time.
ZERO = cast(int, np.int64(0))

Point = tuple[float, float, float]


class TooSlow(Exception):
    """Pruning keeps too many pieces, as it does on a smooth trend."""


class FunctionalPruning:
    """`budget` is the number of pieces that may be visited in all."""

    def __init__(self, column: OneParameter, weight: float, min_length: int, budget: float) -> None:
        self._column, self._weight, self._min_length, self.budget = column, weight, min_length, budget
        self._rows = len(column.values)
        self._ahead = moments.rolling(column.values, min_length - 1)
        self._pieces = np.empty((2, 2 * self._rows + 16, 6))
        low, high = float(column.values.min()), float(column.values.max())
        if column.law != Law.GAUSSIAN:
            low, high = max(low, 1e-100), max(high, 1e-100)
        self._range = (min(low, 1 - 1e-15), min(high, 1 - 1e-15)) if column.size < 0 else (low, high)
        self._best = self._nothing_yet()
        self._layers: list[tuple[Indices, Indices]] = []
        self._found: list[Candidate] = []

    def by_count(self, most: int, progress: Progress) -> list[Candidate]:
        """The best partition into 1, 2, ... `most` segments. A later call goes on from here."""
        while len(self._found) < most:
            before, self._best = self._best, np.full(self._rows + 1, np.inf)
            # The first layers are the slowest. One that takes a quarter of what is left will not be the last to.
            last = self._pass(before, 0.0, self._best, self.budget / min(4, most - len(self._found)))
            # The last change seldom moves from one row to the next, so its runs take little memory.
            runs = np.flatnonzero(np.diff(last, prepend=-1))
            self._layers.append((runs, last[runs]))
            edges = [self._rows]
            for runs, starts in reversed(self._layers):
                edges.append(starts[runs.searchsorted(edges[-1], "right") - 1])
            self._found.append(Candidate(np.array(edges[::-1]), self._weight * self._best[-1]))
            progress(len(self._found) / most)
        return self._found[:most]

    def by_penalty(self, penalty: float) -> Candidate:
        best = self._nothing_yet()
        penalty /= self._weight
        best[0] = -penalty
        last = self._pass(best, penalty, best, self.budget)
        edges = [self._rows]
        while edges[-1]:
            edges.append(last[edges[-1]])
        return Candidate(np.array(edges[::-1]), self._weight * (best[-1] - penalty * (len(edges) - 2)))

    def _nothing_yet(self) -> Floats:
        return np.concatenate([[0.0], np.full(self._rows, np.inf)])

    def _pass(self, before: Floats, penalty: float, best: Floats, budget: float) -> Indices:
        law, values, size = self._column
        last = np.zeros(self._rows + 1, np.int64)
        spent = _scan(
            int(law), size, values, *self._ahead, *self._range, before, penalty, best, last, self._pieces, budget
        )
        if spent < 0:
            raise TooSlow
        self.budget -= spent
        return last


@inline
def _point(law: int, size: float, mean: float) -> Point:
    """A mean with its θ and A(θ). The Gaussian needs neither."""
    if law == GAUSSIAN:
        return mean, 0.0, 0.0
    if law == POISSON:
        return mean, math.log(mean), mean
    if law == EXPONENTIAL:
        return mean, -1 / mean, math.log(mean)
    odds = mean / size
    if size < 0:
        return mean, math.log(mean / (1 - mean)), -math.log1p(odds)
    return mean, -math.log1p(1 / odds), size * math.log1p(odds)


@inline
def _loss(law: int, mean: float, point: Point) -> float:
    """The cost per value, at `point`, of values with this mean."""
    return (point[0] - mean) ** 2 / 2 if law == GAUSSIAN else point[2] - point[1] * mean


@inline
def _least_loss(law: int, size: float, mean: float) -> float:
    if law == GAUSSIAN or mean <= 0 or (size < 0 and mean >= 1):
        return 0.0
    return _loss(law, mean, _point(law, size, mean))


@inline
def _variance_ratio(law: int, size: float, mean: float) -> float:
    """The law's variance over its mean."""
    return 1.0 if law == POISSON else mean if law == EXPONENTIAL else 1 + mean / size


@kernel
def _crossing(
    law: int, size: float, mean: float, least: float, slack: float, inside: float, outside: float, tolerance: float
) -> Point:
    """Where the loss is `slack` above its least, between a mean where it is below that and one where it is above.

    Newton's method on the root of the excess, which is nearly linear in the log of the mean, guarded by bisection.
    """
    sign = 1.0 if outside > inside else -1.0
    if law == GAUSSIAN:
        guess = mean + sign * math.sqrt(2 * slack)
        return min(max(guess, min(inside, outside)), max(inside, outside)), 0.0, 0.0
    guess = mean * math.exp(sign * math.sqrt(2 * slack * _variance_ratio(law, size, mean) / mean))
    point = (inside, 0.0, 0.0)
    for _ in range(100):
        if not (guess - inside) * (outside - guess) > 0:
            guess = math.sqrt(inside * outside)
        point = _point(law, size, guess)
        excess = _loss(law, mean, point) - least
        if abs(excess - slack) <= tolerance or abs(outside - inside) <= 1e-14 * guess:
            break
        if excess > slack:
            outside = guess
        else:
            inside = guess
        step = 2 * (math.sqrt(excess * slack) - excess) * _variance_ratio(law, size, guess) / (guess - mean)
        guess *= 1 + step * (1 + step / 2) if abs(step) < 0.5 else math.exp(step)
    return point


@inline
def _append(pieces: Floats, side: int, count: int, start: float, base: float, mean: float, end: Point) -> int:
    if count and pieces[side, count - 1, START] == start:
        count -= 1
    pieces[side, count, START], pieces[side, count, BASE], pieces[side, count, MEAN] = start, base, mean
    pieces[side, count, END], pieces[side, count, THETA], pieces[side, count, PARTITION] = end
    return count + 1


@kernel
def _scan(
    law: int,
    size: float,
    values: Floats,
    ahead_mean: Floats,
    ahead_squares: Floats,
    lowest: float,
    highest: float,
    before: Floats,
    penalty: float,
    best: Floats,
    last: Indices,
    pieces: Floats,
    budget: float,
) -> int:
    """best[t] = the least before[s] + penalty + cost(s, t), and last[t] = that s. Returns the work, or -1 on giving up.

    The envelope lags by the values `ahead`, the least length less one, so that it holds only changes that are allowed.
    """
    ahead = len(values) + 1 - len(ahead_mean)
    bottom, top = _point(law, size, lowest), _point(law, size, highest)
    side, count, work = ZERO, ZERO, 0
    for row in range(len(values) - ahead):
        level = before[row] + penalty
        if level < np.inf:
            # A change at `row` costs `level` whatever the mean, and takes over wherever the envelope lies above that.
            tie = TIE + 1e-15 * abs(level)
            old, side, kept, low = side, 1 - side, ZERO, bottom
            for i in range(count):
                if kept + 3 > pieces.shape[1]:
                    return -1
                start, base, mean = pieces[old, i, START], pieces[old, i, BASE], pieces[old, i, MEAN]
                high = pieces[old, i, END], pieces[old, i, THETA], pieces[old, i, PARTITION]
                length, room = row - start, level - tie - base
                cut_low, cut_high = length * _loss(law, mean, low) > room, length * _loss(law, mean, high) > room
                end, stays = high, not (cut_low and cut_high) or low[0] < mean < high[0]
                if stays and (cut_low or cut_high):
                    least = _least_loss(law, size, mean)
                    slack = room / length - least
                    stays = slack > 0
                    inside = min(max(mean, low[0]), high[0])
                    if stays and cut_low:
                        root = _crossing(law, size, mean, least, slack, inside, low[0], 10 * tie / length)
                        kept = _append(pieces, side, kept, float(row), level, 0.0, root)
                    if stays and cut_high:
                        end = _crossing(law, size, mean, least, slack, inside, high[0], 10 * tie / length)
                if stays:
                    kept = _append(pieces, side, kept, start, base, mean, end)
                if cut_high or not stays:
                    kept = _append(pieces, side, kept, float(row), level, 0.0, high)
                low = high
            count = kept if count else _append(pieces, side, kept, float(row), level, 0.0, top)

        falling = True
        stop = row + 1 + ahead
        for i in range(count):
            length = row + 1 - pieces[side, i, START]
            rise = values[row] - pieces[side, i, MEAN]
            shift = rise / length
            mean = pieces[side, i, MEAN] = pieces[side, i, MEAN] + shift
            if law == GAUSSIAN:
                pieces[side, i, BASE] += rise * (rise - shift) / 2
            base = pieces[side, i, BASE]
            if ahead:
                rise = ahead_mean[row + 1] - mean
                shift = rise * ahead / (length + ahead)
                if law == GAUSSIAN:
                    base += (ahead_squares[row + 1] + rise * shift * length) / 2
                mean += shift
            # The envelope is least in a piece that holds its own mean, or by rounding just before that piece.
            rising = mean <= pieces[side, i, END] or i == count - 1
            if rising and (falling or mean >= pieces[side, i - 1, END]):
                cost = base + (length + ahead) * _least_loss(law, size, mean)
                if cost < best[stop]:
                    best[stop], last[stop] = cost, int(pieces[side, i, START])
            falling = not rising
        work += count
        if work > budget:
            return -1
    return work

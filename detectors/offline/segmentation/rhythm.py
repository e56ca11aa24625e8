"""Tells whether a column changes in rhythm or in volatility, which leaves its level and its spread alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.special import chdtri, ndtri

from detectors.offline.segmentation import dynamic, noise
from detectors.offline.segmentation.autoregressive import HIGHEST_ORDER, ROWS_PER_PARAMETER, Autoregressive
from detectors.offline.segmentation.cost import LONG_SERIES, Problem
from detectors.offline.segmentation.moments import Floats, Indices
from detectors.offline.segmentation.penalty import fixed_price

# Fewer rows do not show a rhythm, let alone two.
LEAST_ROWS = 200
# A low order sees a smaller change where it is enough. Each needs room for this many of its shortest segments.
ORDERS, LEAST_ROOM = (2, HIGHEST_ORDER), 6
# A segment holds this many repeats of the pattern, or the parts of each repeat would become segments. There is a
# pattern if the autocorrelation comes back to this height.
REPEATS, LEAST_RETURN = 3, 0.15
# The trial allows changes at this many places.
PLACES = 128
# Neighbouring windows, of which the series holds this many, show what a change gains where there is none.
WINDOWS = 32
# For the error of that measure.
CAUTION = 1.25
# Independent values pass for correlated ones this seldom.
BY_CHANCE = 1e-5
# Where the level moves too, the spread of real values drifts with it. Only a change of this many prices then counts.
SURCHARGE = 4
# The sum of this many of a price's steps varies as if they were independent, within this factor. Those of a growth
# curve add up, and those of noise around a trend cancel.
SUMMED_STEPS, VARIANCE_RATIO = 8, 2.0


@dataclass(frozen=True)
class Rhythm:
    """An autoregression of `values` between `edges`. A lower `score` is better, and compares with the pilot's."""

    values: Floats
    order: int
    resolution: float
    shortest: int
    edges: Indices
    score: float
    inflation: float
    caution: float
    reason: str = "the values follow their own past, as a vibration does, and a change is one of rhythm"

    @property
    def changes(self) -> int:
        return len(self.edges) - 2


def best_rhythm(values: Floats, level_is_steady: bool) -> Rhythm:
    orders = [order for order in ORDERS if len(values) >= LEAST_ROOM * ROWS_PER_PARAMETER * (order + 2)]
    resolution, caution = noise.resolution(noise.excerpt(values)), CAUTION * (1 if level_is_steady else SURCHARGE)
    shortest = REPEATS * _repeat_length(values[-LONG_SERIES:])
    return min(
        (_trial(values, order, resolution, caution, shortest) for order in orders), key=lambda trial: trial.score
    )


def is_correlated(rhythm: Rhythm) -> bool:
    """Whether the values depend on their lags at all (Box and Pierce). If not, only their spread can differ."""
    statistic = 0.0
    for part in np.split(rhythm.values, rhythm.edges[1:-1]):
        # A few large values that happen to lie close together prove little.
        centred = np.clip(part, *np.quantile(noise.excerpt(part), [0.05, 0.95]))
        centred -= centred.mean()
        if np.ptp(centred):
            centred /= np.linalg.norm(centred / np.ptp(centred)) * np.ptp(centred)
            statistic += len(part) * sum(
                float(centred[lag:] @ centred[:-lag]) ** 2 for lag in range(1, rhythm.order + 1)
            )
    return bool(statistic > chdtri(rhythm.order * (rhythm.changes + 1), BY_CHANCE))


def shows_in_ranks(rhythm: Rhythm, level_is_steady: bool) -> bool:
    """Skewed noise is livelier wherever it runs high, which passes for a new rhythm. Its normal scores are not."""
    _, places, counts = np.unique(rhythm.values, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / len(places))[places]
    return best_rhythm(scores, level_is_steady).changes > 0


def oscillates(values: Floats) -> bool:
    """Whether the values keep returning: the means of their tenths hold little of their variance."""
    means = [part.mean() for part in np.array_split((values - values.mean()) / np.ptp(values), 10)]
    return bool(np.var(means) < 0.25 * np.var(values / np.ptp(values)))


def changing_volatility(values: Floats) -> Rhythm | None:
    """For values that wander: their walk, if it is like a price's and the size of its steps changes plainly."""
    walk = replace(_walk(values), reason="the values wander like a price, and the size of their steps changes")
    if values.min() > 0:
        logs = np.log(values)
        relative = _walk(logs)
        if relative.score + logs.sum() < walk.score:
            walk = replace(relative, reason=f"{walk.reason}. The parameters are those of the logarithms")
    if not walk.changes:
        return None
    parts = np.split(np.diff(walk.values), walk.edges[1:-1] - 1)
    # Clipped, so that a jump does not outweigh all other steps.
    steps = np.concatenate([part / (np.abs(part).mean() or 1) for part in parts]).clip(-4, 4)
    sums = np.convolve(steps, np.ones(SUMMED_STEPS), "valid")
    ratio = float(np.mean(sums**2) / np.mean(steps**2)) / SUMMED_STEPS
    return walk if 1 / VARIANCE_RATIO < ratio < VARIANCE_RATIO else None


def _walk(values: Floats) -> Rhythm:
    return _trial(values, 1, noise.resolution(noise.excerpt(values)), CAUTION * SURCHARGE)


def _repeat_length(values: Floats) -> int:
    """The first lag at which the values come back about as closely as they ever do."""
    centred = (values - values.mean()) / (np.ptp(values) or 1)
    products = fft.irfft(np.abs(fft.rfft(centred, 2 * len(values))) ** 2)[: len(values) // (2 * REPEATS)]
    gone = int(np.argmax(products < 0))
    back = products[gone:]
    if not gone or back.max() < LEAST_RETURN * products[0]:
        return 0
    return gone + int(np.argmax(back >= 0.7 * back.max()))


def _trial(values: Floats, order: int, resolution: float, caution: float, shortest: int = 0) -> Rhythm:
    """The best partition on a grid. A change pays more where neighbouring windows differ more than the law allows."""
    rows, cost = len(values), Autoregressive(values, order, resolution, robust=True)
    shortest = max(shortest, cost.min_length)
    blocks = Problem([cost], rows, 1).blocks(np.arange(PLACES + 1) * rows // PLACES)
    width = min(max(PLACES // WINDOWS, math.ceil(shortest * PLACES / rows)), PLACES // 4)
    gains = [blocks.split_gains(start, start + 2 * width)[width - 1] for start in range(0, PLACES - 2 * width + 1, 2)]
    # Twice a gain is chi-square. On a random walk, which alone has one lag, it is about twice that (Dickey and Fuller).
    expected = float(chdtri(cost.parameters, 0.5)) * (1 if order == 1 else 0.5)
    inflation = max(1.0, float(np.median(gains)) / expected)
    price = caution * fixed_price(rows, cost.parameters)
    edges, paid = dynamic.by_penalty(blocks, shortest, [inflation * price], lambda _: None)[0]
    if len(edges) > 2:
        # An estimated variance scatters with the kurtosis, which a median does not see.
        by_tails = (cost.kurtosis(edges) - 1) / 2 * fixed_price(rows, 1) / fixed_price(rows, cost.parameters)
        inflation = max(inflation, by_tails)
        edges, paid = dynamic.by_penalty(blocks, shortest, [inflation * price], lambda _: None)[0]
    # The rows that do not count cost what the others do.
    likelihood = (paid + cost.constant) * rows / cost.counted
    score = likelihood + (len(edges) - 2) * inflation * price + cost.order * math.log(rows) / 2
    return Rhythm(values, order, resolution, shortest, edges, score, inflation, caution)

"""The cost of a Gaussian autoregression whose coefficients, intercept and noise are each segment's own."""

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from detectors.jit import kernel, vectorized
from detectors.offline.segmentation import dependence
from detectors.offline.segmentation.cost import ColumnCost, Sweep
from detectors.offline.segmentation.moments import Floats, Indices
from detectors.offline.segmentation.result import Family

# Enough for six resonances.
HIGHEST_ORDER = 12
# A run with fewer rows for each parameter is fitted too well by chance.
ROWS_PER_PARAMETER = 4
# Sums of products keep about 16 digits, so noise below this share of the range cannot be measured.
FINEST_NOISE = 1e-6
# A shock is this many times the mean error of so many rows: 4.4σ, were they Gaussian.
SHOCK, SHOCK_CONTEXT = 5.5, 40
# Shocks that come more often than this belong to the pattern.
LONE_SHARE = 0.01


class Autoregressive(ColumnCost):
    """Each value is regressed on the `order` observed ones before it, which may lie in the segment before.

    The first `order` values count for nothing. White noise of `resolution` is added to all, or a pure tone would be
    infinitely likely. If `robust`, neither do lone shocks count: they say nothing of the rhythm or the volatility.
    """

    family: Family = "autoregressive"

    def __init__(self, values: Floats, order: int, resolution: float, robust: bool = False) -> None:
        present = ~np.isnan(values)
        # For each row, the values before it.
        self._before = None if present.all() else np.concatenate([[0], np.cumsum(present)])
        observed = values if self._before is None else values[present]
        self.order, self.parameters = order, order + 2
        self.min_length = ROWS_PER_PARAMETER * (order + 2)
        self.effort = 6 + order**2 / 2
        self.unit = max(float(np.ptp(observed)), resolution)
        self._values = (observed - observed.mean()) / self.unit
        self._floor = max(resolution / self.unit, FINEST_NOISE) ** 2
        self._variance = float(self._values @ self._values) / len(observed) + self._floor
        self._rows = len(values)
        self._skipped: Indices = np.zeros(0, np.int64)
        if robust:
            self._skipped = self._shocks()
        self.counted = max(len(observed) - order - len(self._skipped), 0)
        self.constant = self.counted * (math.log(self.unit) + math.log(2 * math.pi * math.e) / 2)

    def sweeper(self, edges: Indices | None) -> Sweep:
        starts = self._starts(np.arange(self._rows + 1) if edges is None else edges)
        size = self.order + 2
        stored = np.empty((0, size, size)) if edges is None else self._products(starts)

        def sweep(first: int, step: int, length: int, window: int) -> Floats:
            out = np.empty(length)
            _costs(self._values, self._skipped, starts, stored, self._floor, self._variance, first, step, window, out)
            return out

        return sweep

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {"mean": mean}

    def fitted_parameters(self, start: int, stop: int) -> dict[str, float]:
        coefficients, variance = self._fit(*self._starts(np.array([start, stop])))
        lags = {f"lag_{lag}": float(coefficients[lag - 1]) for lag in range(1, self.order + 1)}
        return {"sigma": math.sqrt(variance) * self.unit, **lags}

    def kurtosis(self, edges: Indices) -> float:
        """Of what each segment's regression leaves, averaged over the rows."""
        starts, total = self._starts(edges).tolist(), 0.0
        for start, stop in pairwise(starts):
            skipped = self._skipped[(start <= self._skipped) & (self._skipped < stop)]
            total += (stop - start) * dependence.kurtosis(np.delete(self._errors(start, stop), skipped - start))
        return total / (starts[-1] - starts[0])

    def _errors(self, start: int, stop: int) -> Floats:
        coefficients, _ = self._fit(start, stop)
        errors = np.convolve(self._values[start - self.order : stop], [1, *-coefficients[:-1]], "valid")
        errors -= coefficients[-1]
        return errors

    def _shocks(self) -> Indices:
        """The values that one regression for the whole series misses by far more than those on either side."""
        errors = np.abs(self._errors(self.order, len(self._values)))
        # A shock lasts while it is among the lags.
        away = self.order + 1 + SHOCK_CONTEXT // 2
        usual = np.pad(uniform_filter1d(errors, SHOCK_CONTEXT), away, "reflect")
        limit = SHOCK * np.maximum(np.maximum(usual[: -2 * away], usual[2 * away :]), math.sqrt(self._floor))
        shocks = self.order + np.flatnonzero(errors > limit)
        lone = np.count_nonzero(np.diff(shocks) > self.order) < LONE_SHARE * len(errors)
        return shocks if lone else shocks[:0]

    def _starts(self, edges: Indices) -> Indices:
        return np.maximum(edges if self._before is None else self._before[edges], self.order)

    def _products(self, starts: Indices) -> Floats:
        products = np.zeros((len(starts) - 1, self.order + 2, self.order + 2))
        _block_products(self._values, self._skipped, starts, products)
        return products

    def _fit(self, start: int, stop: int) -> tuple[Floats, float]:
        """The coefficients of the lags and the intercept, and the variance that they leave."""
        products = self._products(np.array([start, stop]))[0]
        if not products[-1, -1]:
            return np.zeros(self.order + 1), self._variance
        products /= products[-1, -1]
        products += np.tril(products, -1).T + np.diag([self._floor] * (self.order + 1) + [0.0])
        coefficients = np.linalg.solve(products[1:, 1:], products[1:, 0])
        return coefficients, max(float(products[0, 0] - coefficients @ products[1:, 0]), self._floor)


def order_for(rows: int) -> int:
    """The highest order that leaves room for four segments."""
    return min(max(rows // (4 * ROWS_PER_PARAMETER) - 2, 1), HIGHEST_ORDER)


@vectorized
def _add_products(values: Floats, start: int, stop: int, products: Floats) -> None:
    """Add Σ z·zᵀ over the run to the lower triangle, for z = (the value, its lags, 1)."""
    last = len(products) - 1
    if stop <= start:
        return
    now = values[start:stop]
    for lag in range(last):
        earlier, total = values[start - lag : stop - lag], 0.0
        for i in range(len(now)):
            total += now[i] * earlier[i]
        products[lag, 0] += total
        # Along a diagonal the sums differ only by their first and last terms.
        for j in range(1, last - lag):
            total += values[start - j] * values[start - j - lag] - values[stop - j] * values[stop - j - lag]
            products[lag + j, j] += total
    total = 0.0
    for i in range(len(now)):
        total += now[i]
    products[last, 0] += total
    for j in range(1, last):
        total += values[start - j] - values[stop - j]
        products[last, j] += total
    products[last, last] += stop - start


@kernel
def _add_run(values: Floats, skipped: Indices, start: int, stop: int, products: Floats) -> None:
    at = np.searchsorted(skipped, start)
    while at < len(skipped) and skipped[at] < stop:
        _add_products(values, start, skipped[at], products)
        start, at = skipped[at] + 1, at + 1
    _add_products(values, start, stop, products)


@kernel
def _block_products(values: Floats, skipped: Indices, starts: Indices, products: Floats) -> None:
    for block in range(len(products)):
        _add_run(values, skipped, starts[block], starts[block + 1], products[block])


@kernel
def _variance_left(products: Floats, floor: float, work: Floats) -> float:
    """Of the value, once the intercept and the lags are eliminated."""
    last = len(products) - 1
    count = products[last, last]
    for i in range(last):
        mean = products[last, i] / count
        for j in range(i + 1):
            work[i, j] = products[i, j] - mean * products[last, j]
        work[i, i] += count * floor
    for k in range(last - 1, 0, -1):
        inverse = 1 / max(work[k, k], count * floor)
        for i in range(k):
            factor = work[k, i] * inverse
            for j in range(i + 1):
                work[i, j] -= factor * work[k, j]
    return max(work[0, 0] / count, floor)


@kernel
def _costs(
    values: Floats,
    skipped: Indices,
    starts: Indices,
    stored: Floats,
    floor: float,
    variance: float,
    first: int,
    step: int,
    window: int,
    out: Floats,
) -> None:
    """count/2 · log(variance left) of a growing run. Blocks have their products `stored`; single rows do not."""
    size = stored.shape[1]
    products, work = np.empty((size, size)), np.empty((size, size))
    for begin in range(0, len(out), window):
        products.fill(0.0)
        for i in range(begin, min(begin + window, len(out))):
            block = first + step * i
            if len(stored):
                for j in range(size):
                    for k in range(j + 1):
                        products[j, k] += stored[block, j, k]
            else:
                _add_run(values, skipped, starts[block], starts[block + 1], products)
            count = products[size - 1, size - 1]
            if count >= 2 * size:
                out[i] = count / 2 * math.log(_variance_left(products, floor, work))
            else:
                # Too few rows to regress on: they would fit perfectly.
                out[i] = count / 2 * math.log(max(variance, products[0, 0] / max(count, 1.0)))

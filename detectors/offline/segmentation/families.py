"""The cost of each family. Values are NaN where they are missing."""

import math
from abc import abstractmethod

import numpy as np
from scipy.special import gammaln

from detectors.jit import kernel
from detectors.offline.segmentation import moments, noise
from detectors.offline.segmentation.cost import ColumnCost, Law, OneParameter, Sweep
from detectors.offline.segmentation.moments import Floats, Indices
from detectors.offline.segmentation.result import Family

# Stands for 0 under a logarithm that is then multiplied by 0.
TINY = 1e-300


class NumericCost(ColumnCost):
    """A cost that is a function of a run's count, mean and sum of squared residuals."""

    values: Floats
    times: Floats | None = None

    @abstractmethod
    def contrast(self, count: Floats, mean: Floats, squares: Floats) -> Floats: ...

    def sweeper(self, edges: Indices | None) -> Sweep:
        summaries = self.values.reshape(-1, 1) if edges is None else moments.summarize(self.values, self.times, edges)
        times = moments.NO_TIMES if self.times is None else self.times

        def sweep(first: int, step: int, length: int, window: int) -> Floats:
            out = np.empty((3, length))
            moments.accumulate(summaries, times, first, step, window, out)
            return self.contrast(out[0], out[1], out[2])

        return sweep


class Gaussian(NumericCost):
    """A level under Gaussian noise whose `sigma` is the same throughout."""

    family: Family = "gaussian"

    def __init__(self, values: Floats, sigma: float) -> None:
        missing = np.isnan(values)
        observed = values[~missing] if missing.any() else values
        self.sigma = sigma
        self.values = values - np.median(noise.excerpt(observed))
        self.values /= sigma
        self.constant = len(observed) * (math.log(sigma) + math.log(2 * math.pi) / 2)

    def contrast(self, count: Floats, mean: Floats, squares: Floats) -> Floats:
        return squares / 2

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {"mean": mean, "sigma": self.sigma}

    def one_parameter(self) -> OneParameter | None:
        return OneParameter(Law.GAUSSIAN, self.values)


class Trend(Gaussian):
    """A straight line under the same noise. The lines of two segments need not meet."""

    family = "trend"
    parameters = 2
    min_length = 3

    def __init__(self, values: Floats, sigma: float, times: Floats) -> None:
        super().__init__(values, sigma)
        self.times = times

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {"mean": mean, "slope": slope, "sigma": self.sigma}

    def one_parameter(self) -> None:
        return None


class GaussianVariance(Gaussian):
    """A mean and a variance. `resolution`² is added to each variance, or equal values would be infinitely likely."""

    family = "gaussian_variance"
    parameters = 2
    min_length = 5

    def __init__(self, values: Floats, resolution: float) -> None:
        super().__init__(values, resolution)

    def contrast(self, count: Floats, mean: Floats, squares: Floats) -> Floats:
        return count / 2 * (1 + np.log(1 + squares / np.maximum(count, 1)))

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {"mean": mean, "sigma": std}

    def one_parameter(self) -> None:
        return None


class Poisson(NumericCost):
    family = "poisson"

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.constant = float(np.nansum(gammaln(values + 1)))

    def contrast(self, count: Floats, mean: Floats, squares: Floats) -> Floats:
        return count * mean * (1 - np.log(np.maximum(mean, TINY)))

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {"rate": mean}

    def one_parameter(self) -> OneParameter:
        return OneParameter(Law.POISSON, self.values)


class NegativeBinomial(NumericCost):
    """Counts of variance mean + mean²/`size`, with the same size throughout."""

    family = "negative_binomial"

    def __init__(self, values: Floats, size: float) -> None:
        self.values, self.size = values, size
        self.constant = float(np.nansum(gammaln(values + 1) + gammaln(size) - gammaln(values + size)))

    def contrast(self, count: Floats, mean: Floats, squares: Floats) -> Floats:
        odds = np.maximum(mean / self.size, TINY)
        return count * (self.size * np.log1p(odds) + mean * np.log1p(1 / odds))

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {"mean": mean, "dispersion": self.size}

    def one_parameter(self) -> OneParameter:
        return OneParameter(Law.NEGATIVE_BINOMIAL, self.values, self.size)


class Exponential(NumericCost):
    """Waiting times. A zero counts as half of the least positive value, or it would be infinitely likely."""

    family = "exponential"

    def __init__(self, values: Floats) -> None:
        positive = values[values > 0]
        self.least, unit = (float(positive.min()) / 2, float(positive.max())) if len(positive) else (1.0, 1.0)
        self.values = np.maximum(np.maximum(values, self.least) / unit, 1e-100)
        self.constant = np.count_nonzero(~np.isnan(values)) * math.log(unit)

    def contrast(self, count: Floats, mean: Floats, squares: Floats) -> Floats:
        return count * (1 + np.log(np.maximum(mean, TINY)))

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {"rate": 1 / max(mean, self.least, TINY)}

    def one_parameter(self) -> OneParameter:
        return OneParameter(Law.EXPONENTIAL, self.values)


class Categorical(ColumnCost):
    """Labels, numbered from 0."""

    family = "categorical"

    def __init__(self, values: Floats) -> None:
        self.values = values
        self._rows = np.flatnonzero(~np.isnan(values))
        self._codes = values[self._rows].astype(np.int64)
        totals = np.bincount(self._codes)
        self.labels = len(totals)
        # The chi-square law is too short for rare labels: one that occurs once adds up to 2·log 2 to the statistic.
        self.parameters = float(np.where(totals < 20, 2 * math.log(2), 1).sum() - 1) if self.labels > 2 else 1

    def sweeper(self, edges: Indices | None) -> Sweep:
        if edges is None:
            blocks, block, codes, counts = len(self.values), self._rows, self._codes, np.ones_like(self._codes)
        else:
            cells = (np.searchsorted(edges, self._rows, "right") - 1) * self.labels + self._codes
            cells, counts = np.unique(cells, return_counts=True)
            blocks, (block, codes) = len(edges) - 1, np.divmod(cells, self.labels)
        starts = np.searchsorted(block, np.arange(blocks + 1))
        whole = np.arange(len(self._rows) + 1.0)
        x_log_x = whole * np.log(np.maximum(whole, 1))

        def sweep(first: int, step: int, length: int, window: int) -> Floats:
            out = np.empty(length)
            _entropies(starts, codes, counts, x_log_x, np.empty(self.labels, np.int64), first, step, window, out)
            return out

        return sweep

    def law_parameters(self, mean: float, std: float, slope: float) -> dict[str, float]:
        return {}

    def one_parameter(self) -> OneParameter | None:
        return OneParameter(Law.NEGATIVE_BINOMIAL, self.values, -1.0) if self.labels <= 2 else None


@kernel
def _entropies(
    starts: Indices,
    codes: Indices,
    counts: Indices,
    x_log_x: Floats,
    seen: Indices,
    first: int,
    step: int,
    window: int,
    out: Floats,
) -> None:
    """n·log n − Σ nᵢ·log nᵢ of a growing run. Block b holds `counts` of `codes`, from `starts[b]` on."""
    for begin in range(0, len(out), window):
        for label in range(len(seen)):
            seen[label] = 0
        total, terms = 0, 0.0
        for i in range(begin, min(begin + window, len(out))):
            block = first + step * i
            for cell in range(starts[block], starts[block + 1]):
                before = seen[codes[cell]]
                seen[codes[cell]] = before + counts[cell]
                terms += x_log_x[before + counts[cell]] - x_log_x[before]
                total += counts[cell]
            out[i] = x_log_x[total] - terms

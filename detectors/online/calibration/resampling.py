"""New change-free runs from one sample, by the block bootstrap (Künsch; Politis and Romano)."""

import numpy as np

from detectors.errors import InputError

BLOCK_PER_MEMORY = 10
LONGEST_LOOK = 50_000  # Observations from which the dependence is judged.


def _memory(series: np.ndarray) -> float:
    """1 + 2 Σ|ρ|, over the lags until three in a row are within chance."""
    series = series - series.mean()
    if not series.any():
        return 1.0
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * len(series))) ** 2)[: len(series) // 2]
    correlations = np.abs(covariances[1:] / covariances[0])
    clear = np.convolve(correlations > 2.5 / np.sqrt(len(series)), np.ones(3), "valid") > 0
    return float(1.0 + 2.0 * correlations[: len(clear) if clear.all() else clear.argmin()].sum())


def _memory_of_column(column: np.ndarray) -> float:
    """Of the level or of the spread, whichever is longer."""
    # scipy.stats takes most of a second to import, and the service imports this module as it starts.
    from scipy.stats import rankdata

    ranks = rankdata(column[~np.isnan(column)][:LONGEST_LOOK])
    return max(_memory(ranks), _memory(np.abs(ranks - ranks.mean()))) if len(ranks) > 8 else 1.0


def _columns(values: np.ndarray) -> np.ndarray:
    """Numbers as they are; for labels, whether each is one of the commonest."""
    if values.dtype != object:
        return values
    codes: dict[str, int] = {}
    numbered = np.array([codes.setdefault(label, len(codes)) for label in values[:LONGEST_LOOK]])
    return (numbered[:, None] == np.argsort(-np.bincount(numbered), kind="stable")[:16]).astype(float)


def _steps(column: np.ndarray) -> np.ndarray:
    """Each value less the last one before it that is not missing."""
    steps, present = np.full(len(column), np.nan), np.flatnonzero(~np.isnan(column))
    steps[present[1:]] = np.diff(column[present])
    return steps


class Blocks:
    """Joins blocks of a sample. Those of a cyclic one keep their phase.

    A column that wanders would jump at each joint, so its steps are resampled and summed up again.
    """

    def __init__(
        self, values: np.ndarray, preprocess: str, period: int | None, block: int | None, counts: bool
    ) -> None:
        if block and 2 * block > len(values):
            raise InputError(f"block can be at most half of the sample's {len(values)} values", "block")
        self._logarithmic, self._period = preprocess == "log_return", period or 1
        self._pieces = np.log(values) if self._logarithmic else values.copy()
        self._summed = []
        for j in range(0 if counts else values.shape[1]):
            wanders = preprocess == "auto" and not period and _memory_of_column(values[:, j]) > len(values) / 50
            if wanders or preprocess in ("difference", "log_return"):
                self._pieces[:, j] = _steps(self._pieces[:, j])
                self._summed.append(j)
        if block is None:
            memory = max(_memory_of_column(column) for column in _columns(self._pieces).T)
            block = 1 if memory == 1.0 else round(max(BLOCK_PER_MEMORY * memory, np.sqrt(len(values))))
            block = min(block, len(values) // 5)
        self.block = block

    def draw(self, generator: np.random.Generator, length: int) -> np.ndarray:
        cycles = len(self._pieces) // self._period
        starts = np.arange(0, length, self.block)
        starts = starts % self._period + self._period * generator.integers(cycles, size=len(starts))
        run = self._pieces[(starts[:, None] + np.arange(self.block)).ravel()[:length] % (cycles * self._period)]
        for j in self._summed:
            run[:, j] = np.where(np.isnan(run[:, j]), np.nan, np.nancumsum(run[:, j]))
        return np.exp(np.clip(run, -600.0, 600.0)) if self._logarithmic else run

"""Summaries of runs of values that merge without cancellation, so that a huge step cannot hide a small one."""

import numpy as np
from numpy.typing import NDArray

from detectors.jit import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

# A summary's fields. SQUARES is the sum of squared residuals; CENTRE and SPREAD are the mean and squares of the times.
COUNT, MEAN, SQUARES, CENTRE, SPREAD, SLOPE = range(6)


def fit(values: Floats, times: Floats | None, edges: Indices) -> tuple[Floats, Floats]:
    """One summary for each run between `edges`, and the residuals. With `times` it fits lines, otherwise levels."""
    missing = np.isnan(values)
    lengths = np.diff(edges)
    count = np.add.reduceat(~missing, edges[:-1], dtype=np.float64)

    def total(terms: Floats) -> Floats:
        return np.add.reduceat(np.where(missing, 0.0, terms), edges[:-1])

    mean = total(values) / np.maximum(count, 1)
    residuals = values - np.repeat(mean, lengths)
    if times is None:
        return np.column_stack([count, mean, total(residuals**2)]), residuals
    centre = total(times) / np.maximum(count, 1)
    offsets = times - np.repeat(centre, lengths)
    spread = total(offsets**2)
    slope = total(offsets * residuals) / np.where(spread > 0, spread, 1)
    residuals -= np.repeat(slope, lengths) * offsets
    return np.column_stack([count, mean, total(residuals**2), centre, spread, slope]), residuals


def singletons(values: Floats, times: Floats | None) -> Floats:
    """One summary for each value."""
    summaries = np.zeros((len(values), 3 if times is None else 6))
    observed = ~np.isnan(values)
    summaries[:, COUNT] = observed
    summaries[:, MEAN] = np.where(observed, values, 0.0)
    if times is not None:
        summaries[:, CENTRE] = times
    return summaries


def rolling(values: Floats, width: int) -> tuple[Floats, Floats]:
    """The mean and the squares of every `width` consecutive values, by doubling."""
    mean, squares, size = np.zeros(len(values) + 1), np.zeros(len(values) + 1), 0
    for bit in f"{width:b}":
        if size:
            step = mean[size:] - mean[:-size]
            squares = squares[size:] + squares[:-size] + step**2 * size / 2
            mean, size = mean[:-size] + step / 2, 2 * size
        if bit == "1":
            step = values[size:] - mean[:-1]
            squares = squares[:-1] + step**2 * size / (size + 1)
            mean, size = mean[:-1] + step / (size + 1), size + 1
    return mean, squares


@kernel
def accumulate(summaries: Floats, first: int, step: int, window: int, out: Floats) -> None:
    """Merge summaries one by one from `first` on, anew after each `window`. `out` gets COUNT, MEAN and SQUARES."""
    lines = summaries.shape[1] > SLOPE
    length = out.shape[1]
    for begin in range(0, length, window):
        count = mean = squares = centre = spread = slope = 0.0
        for i in range(begin, min(begin + window, length)):
            row = first + step * i
            if summaries[row, COUNT] > 0:
                share = summaries[row, COUNT] / (count + summaries[row, COUNT])
                weight = count * share
                rise = summaries[row, MEAN] - mean
                count += summaries[row, COUNT]
                mean += share * rise
                squares += summaries[row, SQUARES]
                if lines:
                    # The squares grow by the weighted variance of three slopes: so far, between, and the new run's.
                    run = summaries[row, CENTRE] - centre
                    centre += share * run
                    if weight > 0:
                        error = rise - slope * run
                        pull = weight * error / (spread + weight * run * run)
                        squares += pull * error * spread
                        slope += pull * run
                        spread += weight * run * run
                    if summaries[row, SPREAD] > 0:
                        error = summaries[row, SLOPE] - slope
                        pull = summaries[row, SPREAD] * error / (spread + summaries[row, SPREAD])
                        squares += pull * error * spread
                        slope += pull
                        spread += summaries[row, SPREAD]
                else:
                    squares += weight * rise * rise
            out[COUNT, i] = count
            out[MEAN, i] = mean
            out[SQUARES, i] = squares

"""Summaries of runs of values that merge without cancellation, so that a huge step cannot hide a small one."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.jit import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

# A summary's fields. SQUARES is the sum of squared residuals; CENTRE and SPREAD are the mean and squares of the times.
COUNT, MEAN, SQUARES, CENTRE, SPREAD, SLOPE = range(6)
NO_TIMES = np.zeros(0)


def summarize(values: Floats, times: Floats | None, edges: Indices) -> Floats:
    """One summary for each run between `edges`. With `times` it fits lines, otherwise levels."""
    summaries = np.zeros((len(edges) - 1, 3 if times is None else 6))
    _summarize(values, NO_TIMES if times is None else times, edges, summaries)
    return summaries


def fit(values: Floats, times: Floats | None, edges: Indices, out: Floats | None = None) -> tuple[Floats, Floats]:
    """The summaries, and the residuals."""
    summaries = summarize(values, times, edges)
    residuals = np.empty(len(values)) if out is None else out
    _subtract(values, NO_TIMES if times is None else times, edges, summaries, residuals)
    return summaries, residuals


@kernel
def _summarize(values: Floats, times: Floats, edges: Indices, summaries: Floats) -> None:
    for run in range(len(summaries)):
        part = values[edges[run] : edges[run + 1]]
        when = times[edges[run] : edges[run + 1]] if len(times) else part
        count = total = centre = 0.0
        for i in range(len(part)):
            if not math.isnan(part[i]):
                count, total, centre = count + 1, total + part[i], centre + when[i]
        if count == 0:
            continue
        # The second pass also mends the first one's rounding.
        mean, centre = total / count, centre / count
        total = squares = spread = slope = 0.0
        for i in range(len(part)):
            if not math.isnan(part[i]):
                rise, offset = part[i] - mean, when[i] - centre
                total, squares = total + rise, squares + rise * rise
                spread, slope = spread + offset * offset, slope + offset * rise
        mean, squares = mean + total / count, max(squares - total * total / count, 0.0)
        if len(times):
            slope, squares = slope / spread if spread > 0 else 0.0, 0.0
            for i in range(len(part)):
                if not math.isnan(part[i]):
                    squares += (part[i] - mean - slope * (when[i] - centre)) ** 2
            summaries[run, CENTRE], summaries[run, SPREAD], summaries[run, SLOPE] = centre, spread, slope
        summaries[run, COUNT], summaries[run, MEAN], summaries[run, SQUARES] = count, mean, squares


@kernel
def _subtract(values: Floats, times: Floats, edges: Indices, summaries: Floats, residuals: Floats) -> None:
    for run in range(len(summaries)):
        mean = summaries[run, MEAN]
        centre, slope = (summaries[run, CENTRE], summaries[run, SLOPE]) if len(times) else (0.0, 0.0)
        for i in range(edges[run], edges[run + 1]):
            residuals[i] = values[i] - mean - (slope * (times[i] - centre) if len(times) else 0.0)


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
def accumulate(summaries: Floats, times: Floats, first: int, step: int, window: int, out: Floats) -> None:
    """Merge summaries one by one from `first` on, anew after each `window`. `out` gets COUNT, MEAN and SQUARES.

    A summary of one field is a single value. Lines are fitted if there are `times`.
    """
    single, lines = summaries.shape[1] == 1, len(times) > 0
    length = out.shape[1]
    for begin in range(0, length, window):
        count = mean = squares = centre = spread = slope = 0.0
        for i in range(begin, min(begin + window, length)):
            row = first + step * i
            added = (0.0 if math.isnan(summaries[row, 0]) else 1.0) if single else summaries[row, COUNT]
            if added > 0:
                share = added / (count + added)
                weight = count * share
                rise = summaries[row, 0 if single else MEAN] - mean
                count += added
                mean += share * rise
                squares += 0.0 if single else summaries[row, SQUARES]
                if lines:
                    # The squares grow by the weighted variance of three slopes: so far, between, and the new run's.
                    run = (times[row] if single else summaries[row, CENTRE]) - centre
                    centre += share * run
                    if weight > 0:
                        error = rise - slope * run
                        pull = weight * error / (spread + weight * run * run)
                        squares += pull * error * spread
                        slope += pull * run
                        spread += weight * run * run
                    if not single and summaries[row, SPREAD] > 0:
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

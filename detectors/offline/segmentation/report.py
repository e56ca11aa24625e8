"""Describes the chosen partition in the user's units, rows and times."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from detectors.offline.segmentation import moments
from detectors.offline.segmentation.cost import ColumnCost, Problem
from detectors.offline.segmentation.moments import CENTRE, COUNT, MEAN, SLOPE, SQUARES, Floats, Indices
from detectors.offline.segmentation.result import Change, Segment
from detectors.offline.segmentation.series import Column, Series, as_labels


class ColumnSummary:
    """One column's statistics in each segment. NaN where one is not defined."""

    def __init__(self, column: Column, cost: ColumnCost, positions: Indices, edges: Indices, bounds: Indices) -> None:
        self._cost, self._edges = cost, edges
        self.mean = self.std = self.slope = self.count = np.full(len(edges) - 1, np.nan)
        self.size = self.effect = self.mean[1:]
        self.shares: list[dict[str, float]] | None = None
        if cost.family == "categorical":
            self._count_labels(column if column.labels else as_labels(column.values), edges)
        if not column.labels:
            self._measure(
                column.values, positions.astype(np.float64) if cost.family == "trend" else None, edges, bounds
            )

    def parameters(self, segment: int) -> dict[str, float]:
        if self.shares is not None:
            return dict(self.shares[segment])
        if np.isnan(self.mean[segment]):
            return {}
        statistics = (float(row[segment]) for row in (self.mean, self.std, self.slope))
        return self._cost.law_parameters(*statistics) | self._cost.fitted_parameters(
            *self._edges[segment : segment + 2]
        )

    def _count_labels(self, column: Column, edges: Indices) -> None:
        labels = column.labels or []
        runs = np.split(column.values, edges[1:-1])
        counts = np.array([np.bincount(run[~np.isnan(run)].astype(np.int64), minlength=len(labels)) for run in runs])
        totals = counts.sum(axis=1, keepdims=True)
        shares = counts / np.where(totals, totals, np.nan)
        self.shares = [{} if np.isnan(row[0]) else dict(zip(labels, row.tolist(), strict=True)) for row in shares]
        self.size = np.abs(np.diff(shares, axis=0)).sum(axis=1) / 2

    def _measure(self, values: Floats, times: Floats | None, edges: Indices, bounds: Indices) -> None:
        centre = float(np.nanmedian(values))
        unit = 2.0 ** math.frexp(float(np.nanmax(np.abs(values - centre))))[1]
        summaries = moments.summarize((values - centre) / unit, times, edges)
        count = np.where(summaries[:, COUNT] > 0, summaries[:, COUNT], np.nan)
        free = np.maximum(count - (1 if times is None else 2), 1)
        self.std = np.sqrt(summaries[:, SQUARES] / free) * unit
        self.mean = centre + summaries[:, MEAN] * unit + 0 * count
        self.size = np.diff(self.mean)
        if times is not None:
            self.slope = summaries[:, SLOPE] * unit + 0 * count
            middle = (bounds[:-1] + bounds[1:] - 1) / 2
            self.mean += self.slope * (middle - summaries[:, CENTRE])
            # Both lines are read at the change.
            after = self.mean[1:] + self.slope[1:] * (bounds[1:-1] - middle[1:])
            self.size = after - self.mean[:-1] - self.slope[:-1] * (bounds[1:-1] - middle[:-1])
        pooled = np.sqrt((summaries[:-1, SQUARES] + summaries[1:, SQUARES]) / (free[:-1] + free[1:])) * unit
        self.effect = self.size / np.where(pooled > 1e-12 * np.abs(self.size), pooled, np.nan)


class Report:
    def __init__(self, series: Series, problem: Problem, edges: Indices, timestamps: Sequence[Any] | None) -> None:
        self._series, self._problem, self._edges, self._timestamps = series, problem, edges, timestamps
        self._bounds = np.array([0, *self.change_points(edges), series.length])
        self._columns = [
            ColumnSummary(column, cost, series.positions, edges, self._bounds)
            for column, cost in zip(series.columns, problem.columns, strict=True)
        ]

    def change_points(self, edges: Indices) -> list[int]:
        return self._series.positions[edges[1:-1]].tolist()

    def segments(self) -> list[Segment]:
        columns, bounds = self._columns, self._bounds.tolist()
        numbers = any(not column.labels for column in self._series.columns)
        lines = any(cost.family == "trend" for cost in self._problem.columns)
        labels = any(column.shares for column in columns)
        return [
            Segment(
                start=bounds[i],
                end=bounds[i + 1],
                observed=int(self._edges[i + 1] - self._edges[i]),
                start_time=self._time(bounds[i]),
                end_time=self._time(bounds[i + 1] - 1),
                mean=[_number(column.mean[i]) for column in columns] if numbers else None,
                std=[_number(column.std[i]) for column in columns] if numbers else None,
                slope=[_number(column.slope[i]) or 0.0 for column in columns] if lines else None,
                shares=[column.shares[i] if column.shares else {} for column in columns] if labels else None,
                parameters=[column.parameters(i) for column in columns],
            )
            for i in range(len(bounds) - 1)
        ]

    def changes(self, confidence: float) -> list[Change]:
        """Each with the likelihood-ratio interval of Siegmund, "Confidence sets in change-point problems"."""
        allowance = -math.log(1 - math.sqrt(confidence))
        rows, edges, positions = self._problem.blocks(), self._edges.tolist(), self._series.positions
        changes = []
        for i, (start, edge, stop) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
            gains = rows.split_gains(start, stop)
            gain = float(gains[edge - start - 1])
            likely = start + 1 + np.flatnonzero(gains >= gain - allowance)
            # The change may lie anywhere among the missing rows before a value.
            index, earliest, latest = (
                int(positions[edge]),
                int(positions[likely[0] - 1]) + 1,
                int(positions[likely[-1]]),
            )
            changes.append(
                Change(
                    index=index,
                    time=self._time(index),
                    earliest=earliest,
                    latest=latest,
                    earliest_time=self._time(earliest),
                    latest_time=self._time(latest),
                    size=[_number(column.size[i]) for column in self._columns],
                    effect=[_number(column.effect[i]) for column in self._columns],
                    gain=gain,
                )
            )
        return changes

    def _time(self, row: int) -> Any:
        time = None if self._timestamps is None else self._timestamps[row]
        if isinstance(time, np.datetime64):
            return None if np.isnat(time) else str(time)
        if isinstance(time, np.generic):
            time = time.item()
        if isinstance(time, float):
            return _number(time)
        return time.isoformat() if isinstance(time, datetime.date) else time


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None

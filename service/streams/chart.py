"""A stream's history, thinned for a chart so that spikes and the statistic's peaks survive."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from service.common.times import format_time
from service.storage.streams.head import Head
from service.storage.streams.rows import Rows

_FEWEST_BUCKETS = 50


def between_times(rows: Rows, since: int | None, until: int | None) -> Rows:
    start = 0 if since is None else int(np.searchsorted(rows.times, since))
    end = len(rows) if until is None else int(np.searchsorted(rows.times, until, side="right"))
    return rows.between(rows.start + start, rows.start + end)


def chart(name: str, head: Head, rows: Rows, points: int) -> dict[str, Any]:
    kept = np.arange(len(rows)) if len(rows) <= points else _telling_rows(rows, points)
    if isinstance(rows.values, list):
        values = [rows.values[position] for position in kept]
    else:
        values = (rows.values[kept, 0] if head.dimensions == 1 else rows.values[kept]).tolist()
    thresholds = rows.thresholds[kept].tolist()
    # Thresholds are stored in single precision, whose last digits are noise.
    rounded = {threshold: float(f"{threshold:.7g}") for threshold in set(thresholds) if threshold == threshold}
    return {
        "stream": name,
        "dimensions": head.dimensions,
        "first_index": head.first_index,
        "next_index": head.next_index,
        "count": len(rows),
        "thinned": len(kept) < len(rows),
        "indices": (rows.start + kept).tolist(),
        "times": [format_time(time) for time in rows.times[kept].tolist()],
        "values": values,
        "statistics": rows.statistics[kept].tolist(),
        "thresholds": [rounded.get(threshold) for threshold in thresholds],
    }


def _telling_rows(rows: Rows, points: int) -> np.ndarray:
    """Both ends, and in each of equal buckets the rows where a value is least or greatest or the statistic peaks."""
    with np.errstate(all="ignore"):
        table = _rarity(rows.values) if isinstance(rows.values, list) else rows.values
        if table.shape[1] > 1 and (points - 2) // (2 * table.shape[1] + 1) < _FEWEST_BUCKETS:
            table = _most_unusual(table)
            scores = np.column_stack([table[:, 0], -table[:, 1], rows.statistics])
        else:
            scores = np.column_stack([table, -table, rows.statistics])
    scores[np.isnan(scores)] = -np.inf
    edges = np.linspace(0, len(rows), (points - 2) // scores.shape[1] + 1).astype(int)
    peaks = [start + scores[start:end].argmax(axis=0) for start, end in pairwise(edges) if end > start]
    return np.unique(np.concatenate([[0, len(rows) - 1], *peaks]))


def _rarity(labels: list[Any]) -> np.ndarray:
    counts = Counter(labels)
    return np.array([[np.nan if label is None else -counts[label]] for label in labels], float)


def _most_unusual(table: np.ndarray) -> np.ndarray:
    """For too many dimensions to keep the extremes of each: every row's highest and lowest standard score."""
    present = ~np.isnan(table)
    centred = np.where(present, table - np.where(present, table, 0).sum(axis=0) / present.sum(axis=0), 0)
    scores = centred / np.abs(centred).mean(axis=0)
    return np.column_stack([np.fmax.reduce(scores, axis=1), np.fmin.reduce(scores, axis=1)])

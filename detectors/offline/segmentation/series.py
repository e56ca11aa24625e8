"""Checks the user's values and brings them into columns."""

import math
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from detectors.checks import from_frame
from detectors.errors import InputError
from detectors.offline.segmentation.moments import Floats, Indices

LEAST_VALUES = 2
MOST_LABELS = 1000
# Squares of differences, summed over any series, stay finite.
LARGEST = 1e100
COUNT_FAMILIES = ("poisson", "negative_binomial")


@dataclass(frozen=True)
class Column:
    """Numbers, or positions in `labels`. NaN is missing."""

    values: Floats
    labels: list[str] | None = None


@dataclass(frozen=True)
class Series:
    """The rows that hold any value, and their `positions` among all `length` rows."""

    columns: list[Column]
    positions: Indices
    length: int
    missing: int


def read_series(values: Any, family: str) -> Series:
    table = _table(values)
    columns = [_column(table[:, j], family, "" if table.shape[1] == 1 else f"[{j}]") for j in range(table.shape[1])]
    observed = ~np.isnan([column.values for column in columns])
    positions = np.flatnonzero(observed.any(axis=0))
    if len(positions) < LEAST_VALUES:
        message = f"Segmentation needs at least {LEAST_VALUES} values that are not missing, and got {len(positions)}."
        raise InputError(message, "values")
    if not observed.any(axis=1).all():
        raise InputError(f"Column {observed.any(axis=1).argmin()} has only missing values: leave it out.", "values")
    kept = [Column(column.values[positions], column.labels) for column in columns]
    return Series(kept, positions, len(table), int(np.count_nonzero(~observed)))


def as_labels(values: Floats) -> Column:
    """Numbers as labels."""
    observed = ~np.isnan(values)
    distinct, codes = np.unique(values[observed], return_inverse=True)
    numbered = np.full(len(values), np.nan)
    numbered[observed] = codes
    return Column(numbered, [_name(value) for value in distinct.tolist()])


def _table(values: Any) -> np.ndarray:
    values = from_frame(values)
    if isinstance(values, str):
        values = list(values)
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    if hasattr(values, "__array__"):
        table = np.asarray(values)
    elif hasattr(values, "__iter__") and not isinstance(values, dict | set | bytes):
        table = _table_of_rows(list(values))
    else:
        raise InputError(f"values must be a list or an array, not {type(values).__name__}.", "values")
    if table.ndim not in (1, 2) or table.shape[1:] == (0,):
        raise InputError(f"values must have the shape (n,) or (n, columns), not {table.shape}.", "values")
    return table[:, None] if table.ndim == 1 else table


def _table_of_rows(rows: list[Any]) -> np.ndarray:
    if not any(issubclass(kind, list | tuple | np.ndarray) for kind in set(map(type, rows))):
        return np.fromiter(rows, dtype=object, count=len(rows))
    rows = [row if row is None or isinstance(row, list | tuple) or np.ndim(row) else [row] for row in rows]
    width = next(len(row) for row in rows if row is not None)
    for i, row in enumerate(rows):
        if row is not None and len(row) != width:
            raise InputError(f"values[{i}] has {len(row)} values, but the rows before it have {width}.", f"values[{i}]")
    cells = (cell for row in rows for cell in ([None] * width if row is None else row))
    return np.fromiter(cells, dtype=object, count=len(rows) * width).reshape(len(rows), width)


def _column(cells: np.ndarray, family: str, suffix: str) -> Column:
    def refuse(wrong: Any, cause: str) -> None:
        if np.any(wrong):
            row = int(np.argmax(wrong))
            field = f"values[{row}]{suffix}"
            raise InputError(f"{field} is {str(cells[row])[:40]!r}, {cause}.", field)

    if cells.dtype.kind in "mMc":
        refuse(np.ones(len(cells), bool), "which is neither a real number nor a label")
    if cells.dtype.kind not in "iuf":
        items = cells.tolist()
        kinds = set(map(type, items)) - {type(None)}
        texts = {kind for kind in kinds if issubclass(kind, str)}
        truths = kinds & {bool, np.bool_}
        if others := {kind for kind in kinds - texts - truths if not issubclass(kind, Real | Decimal)}:
            refuse([type(item) in others for item in items], "which is neither a number nor a label")
        # NaN is how many tables mark a missing label.
        mixed = texts and any(type(item) not in texts and _is_present(item) for item in items)
        if texts and family != "categorical" and (mixed or family != "auto"):
            refuse([type(item) in texts for item in items], 'not a number. For labels, use family "categorical"')
        if texts or (truths and truths == kinds and family in ("auto", "categorical")):
            return _few_enough(_labels(items))
        try:
            numbers = cells.astype(np.float64)
        except OverflowError:
            refuse([item is not None and abs(item) > LARGEST for item in items], f"beyond ±{LARGEST:g}")
    else:
        numbers = cells.astype(np.float64)

    refuse(np.isinf(numbers), "which is not finite")
    refuse(np.abs(numbers) > LARGEST, f"beyond ±{LARGEST:g}")
    if family in (*COUNT_FAMILIES, "exponential"):
        refuse(numbers < 0, f'but family "{family}" takes no negative values')
    if family in COUNT_FAMILIES:
        refuse(numbers - np.floor(numbers) > 0, f'but family "{family}" takes whole numbers')
    return _few_enough(as_labels(numbers)) if family == "categorical" else Column(numbers)


def _is_present(item: Any) -> bool:
    return item is not None and not (isinstance(item, float | np.floating) and math.isnan(item))


def _name(item: Any) -> str:
    if isinstance(item, bool | np.bool_):
        return str(item).lower()
    return str(item).removesuffix(".0") if isinstance(item, float) else str(item)


def _labels(items: list[Any]) -> Column:
    names = {item: _name(item) for item in set(items) if _is_present(item)}
    labels = sorted(set(names.values()))
    codes = {label: code for code, label in enumerate(labels)}
    numbered = {item: codes[name] for item, name in names.items()}
    return Column(np.array([numbered.get(item, np.nan) for item in items], dtype=np.float64), labels)


def _few_enough(column: Column) -> Column:
    if len(column.labels or ()) > MOST_LABELS:
        message = f"There are over {MOST_LABELS} different labels. Group the rare ones, or give numbers as numbers."
        raise InputError(message, "values")
    return column

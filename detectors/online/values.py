"""Check a batch of observations before any of it is applied."""

import numbers
from typing import Any, NoReturn

import numpy as np

from detectors.checks import from_frame
from detectors.errors import InputError


def _refuse(position: int, cause: str) -> NoReturn:
    raise InputError(f"values[{position}] {cause}", f"values[{position}]")


def _number(cell: Any, position: int) -> float:
    if cell is None:
        return np.nan
    if not isinstance(cell, numbers.Number | np.bool_) or isinstance(cell, complex | np.complexfloating):
        _refuse(position, f"is not a number: {repr(cell)[:40]}")
    try:
        return float(cell)  # type: ignore[arg-type]
    except OverflowError:
        _refuse(position, "is too large for a floating-point number")


def _row_by_row(values: Any, dimensions: int) -> np.ndarray:
    """The slow way, for input with nulls or faults in it."""
    if isinstance(values, str | bytes | dict) or not np.iterable(values):
        values = [values]
    items = list(values)
    if dimensions > 1 and len(items) == dimensions and not any(map(np.iterable, items)):
        items = [items]
    rows = np.full((len(items), dimensions), np.nan)
    for position, item in enumerate(items):
        if item is not None:
            cells = list(item) if isinstance(item, list | tuple | np.ndarray) and np.iterable(item) else [item]
            row = [_number(cell, position) for cell in cells]
            if len(row) != dimensions:
                _refuse(position, f"has {len(row)} numbers, and the detector takes {dimensions}")
            rows[position] = row
    return rows


def as_rows(values: Any, dimensions: int) -> np.ndarray:
    """A writable C-ordered array of shape (n, dimensions), with NaN for what is missing.

    With several dimensions, a flat sequence of that many numbers is one observation.
    """
    if hasattr(values, "columns"):
        values = from_frame(values)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0, object)
    flat = array.ndim < 2 and (dimensions == 1 or array.size in (0, dimensions))
    if array.dtype.kind in "fiub" and (flat or array.shape[1:] == (dimensions,)):
        rows = np.ascontiguousarray(array, np.float64).reshape(-1, dimensions)
        if isinstance(values, np.ma.MaskedArray):
            rows = np.where(np.ma.getmaskarray(values).reshape(rows.shape), np.nan, rows)
    else:
        rows = _row_by_row(values, dimensions)
    if np.count_nonzero(np.isinf(rows)):
        _refuse(int(np.isinf(rows).any(axis=1).argmax()), "is infinite; use NaN or null for a missing value")
    return rows if rows.flags.writeable else rows.copy()


def require_positive(rows: np.ndarray, why: str) -> None:
    if (rows <= 0).any():
        _refuse(int((rows <= 0).any(axis=1).argmax()), f"is not positive, as {why} needs")

"""The file that a command was given."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from detectors.errors import InputError
from service.cli.terminal import note, with_flags
from service.files.options import ReadOptions
from service.files.reader import read_series
from service.files.series import Series
from service.files.unpack import read_bounded

_MAX_BYTES = 1 << 32
_DAY = 86_400_000_000


def load(file: Path, options: ReadOptions) -> Series:
    """Read the file, and say what was made of it."""
    try:
        data = read_bounded(sys.stdin.buffer, _MAX_BYTES) if str(file) == "-" else file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    series = read_series(data, options, max_bytes=_MAX_BYTES)
    for sentence in series.notes:
        note(with_flags(sentence))
    return series


def title_of(file: Path) -> str:
    return "stdin" if str(file) == "-" else file.name


def has_dates_only(series: Series) -> bool:
    return series.times is not None and not (series.times % _DAY).any()


def time_texts(series: Series, start: int, stop: int) -> list[str]:
    assert series.times is not None
    return np.datetime_as_string(series.times[start:stop].astype("datetime64[us]"), timezone="UTC").tolist()


def plain_values(series: Series, start: int, stop: int) -> list[Any]:
    """Rows as JSON takes them. Whole numbers stay whole, so that status codes can be labels."""
    if isinstance(series.values, list):
        return series.values[start:stop]
    block = series.values[start:stop, 0] if len(series.columns) == 1 else series.values[start:stop]
    values = block.astype(object)
    if (whole := (block == np.rint(block)) & (np.abs(block) < 2**53)).any():
        values[whole] = block[whole].astype(np.int64).tolist()
    values[np.isnan(block)] = None
    return values.tolist()


def with_method_for(series: Series, detector: dict[str, Any]) -> dict[str, Any]:
    """Labels have one method, so nobody should have to name it."""
    if series.is_labels and detector.get("method", "categorical") != "categorical":
        raise InputError(f"{series.columns[0]!r} holds labels, which only --method categorical takes.")
    return {**detector, "method": "categorical"} if series.is_labels else detector


def described(series: Series) -> dict[str, Any]:
    """What a JSON result says about its file."""
    return {
        "length": len(series),
        "columns": series.columns,
        "time_columns": series.time_columns,
        "notes": series.notes,
    }

"""The form that every format is brought to before its columns are given a meaning."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from detectors.errors import InputError
from service.files.options import ReadOptions

Row = tuple[int, list[str]]
"""A row's place in the file, from 1, and its cells."""

MAX_COLUMNS = 10_000
BYTES_PER_CELL = 16
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Reading:
    """One reading of a file: what the user asked for, the limit, and what to tell them afterwards."""

    options: ReadOptions
    max_bytes: int
    notes: list[str] = field(default_factory=list)
    literal: bool = False
    """The table comes from a program, so its numbers and the order of its rows are taken as they are."""
    unfinished: bool = False
    """More rows will follow."""

    def check_size(self, rows: int, columns: int) -> None:
        """A small file can describe a huge, mostly empty table."""
        if columns > MAX_COLUMNS:
            raise InputError(f"The table has {columns:,} columns; the limit is {MAX_COLUMNS:,}.", "file")
        if rows * columns * BYTES_PER_CELL > self.max_bytes:
            limit = self.max_bytes // BYTES_PER_CELL
            raise InputError(f"The table has more than {limit:,} cells, which is the limit.", "file")


@dataclass(frozen=True)
class Table:
    cells: pl.DataFrame
    """Text is trimmed, and an empty cell is null. Columns keep their type where the format has types."""
    places: pl.Series
    """Where each row stands in the file, from 1."""
    place_name: str = "row"
    separator: str | None = None
    time_format: str | None = None
    """The spelling of the times, where the file declares it."""
    preamble: str = ""
    """What the file says above the data, where it may declare a zone or a code for missing values."""
    keys: tuple[str, ...] = ()
    """The columns that are known to tell several series apart."""
    labels: tuple[str, ...] = ()
    """Further columns that describe a series, and measure nothing."""

    def place(self, row: int) -> str:
        return f"{self.place_name} {self.places[row]}"

    def filter(self, keep: pl.Series) -> "Table":
        return replace(self, cells=self.cells.filter(keep), places=self.places.filter(keep))

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[rows], places=self.places.gather(rows))

    def cell_error(self, column: pl.Series, bad: pl.Series, complaint: str, option: str) -> InputError:
        """An error about the first bad cell of a column."""
        row = bad.arg_true()[0]
        others = f" ({bad.sum():,} such cells)" if bad.sum() > 1 else ""
        where = f"{self.place(row).capitalize()}, column {quoted(column.name)}{others}"
        return InputError(f"{where}: {quoted(column[row])} {complaint}", option)


def numbered(columns: list[pl.Series]) -> Table:
    """A table of equally long columns whose rows are counted from 1."""
    names = unique_names(column.name for column in columns)
    cells = pl.DataFrame({name: trimmed(column.alias(name)) for name, column in zip(names, columns, strict=True)})
    return Table(cells, pl.int_range(1, cells.height + 1, eager=True))


def trimmed(column: pl.Series) -> pl.Series:
    if column.dtype != pl.String:
        return column
    return column.str.strip_chars().replace("", None)


def unique_names(names: Iterable[str | None]) -> list[str]:
    taken: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        name = unicodedata.normalize("NFC", " ".join((given or "").split())) or f"column {position}"
        while name in taken or re.fullmatch(r"\^.*\$|\*", name):  # Polars would take these for patterns
            name = f"{name} ({position})"
        taken[name] = None
    return list(taken)


def cell_text(value: object) -> str:
    """A typed cell as text that cannot be taken for anything else."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    # JSON can spell half a surrogate pair, which is not text.
    return str(value).encode(errors="replace").decode()


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 12) -> str:
    items = list(names)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more


def plain(name: str) -> str:
    """A name without its case and decoration: `<CLOSE>` and `close` are one column."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def pick(wanted: str, names: list[str], what: str, option: str) -> str:
    """The name that the user means: as written, else loosely, else by position."""
    if wanted in names:
        return wanted
    alike = [name for name in names if plain(name) and plain(name) == plain(wanted)]
    if len(alike) == 1:
        return alike[0]
    if re.fullmatch(r"[0-9]{1,6}", wanted) and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"The file has no {what} {quoted(wanted)}. It has {listed(names, 30)}.", option)

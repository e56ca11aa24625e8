"""From the bytes of a file to a series: unpack, find the table, choose its columns, parse them, order the rows."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors.errors import InputError
from service.files.cells import SHEET_ERRORS
from service.files.columns import choose_time_columns, choose_value_columns, find_countdown, refuse_mixed_series
from service.files.delimited import read_delimited
from service.files.documents import read_json
from service.files.fasta import read_fasta
from service.files.numbers import Numbers
from service.files.options import FileFormat, ReadOptions
from service.files.order import order_by_time
from service.files.parquet import read_parquet
from service.files.series import Series
from service.files.table import Reading, Table, listed, pick, quoted
from service.files.text import decode
from service.files.times import parse_times
from service.files.unpack import decompress, unzip
from service.files.workbook import check_extent, read_workbook

_JSON_START = re.compile(r'(?:\s*+//.*+)*+\s*+(\{\s*["}/]|\[\s*([-\d\[\]{"/]|null|true|false|NaN))')
_FASTA_START = re.compile(r"(?:\s*+;.*+)*+\s*+>")
_MARKUP_START = re.compile(r"\s*<(\?xml|!doctype|html)", re.I)


def read_series(data: bytes, options: ReadOptions | None = None, *, max_bytes: int = 1 << 30) -> Series:
    """Read a file of any supported format, which is told from its content.

    `max_bytes` bounds the unpacked size. Whatever is wrong with the file raises `InputError`.
    """
    reading = Reading(options or ReadOptions(), max_bytes)
    data = decompress(data, max_bytes)
    if data.startswith(b"PK\x03\x04"):
        data, reading = _open_archive(data, reading)
    file_format = reading.options.file_format or _binary_format(data)
    if file_format == "parquet":
        return _interpret(read_parquet(data, reading), reading)
    if file_format == "xlsx":
        return _interpret(read_workbook(data, reading), reading)
    text = decode(data, reading)
    if not text.strip():
        raise InputError("The file is empty.", "file")
    file_format = file_format or _text_format(text)
    if file_format == "fasta":
        return read_fasta(text, reading)
    return _interpret((read_json if file_format == "json" else read_delimited)(text, reading), reading)


def _open_archive(data: bytes, reading: Reading) -> tuple[bytes, Reading]:
    """A workbook is a zip archive too; of any other, take the one file."""
    files = unzip(data, reading.max_bytes)
    if "xl/workbook.xml" in files:
        check_extent(files, reading)
        return data, reading
    if "[Content_Types].xml" in files or "mimetype" in files or "Index/Document.iwa" in files:
        raise InputError("This kind of office document cannot be read. Save it as xlsx or CSV.", "file")
    wanted = reading.options.sheet
    if wanted is None and len(files) != 1:
        raise InputError(f"The archive holds {listed(files) or 'nothing'}. Choose with `sheet=NAME`.", "sheet")
    member = files[pick(wanted or "1", list(files), "member", "sheet")]
    if member.startswith(b"PK\x03\x04"):
        raise InputError("The archive holds a workbook or another archive. Unpack it first.", "file")
    return member, Reading(reading.options.model_copy(update={"sheet": None}), reading.max_bytes)


def _binary_format(data: bytes) -> FileFormat | None:
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        return "parquet"
    return "xlsx" if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else None


def _text_format(text: str) -> FileFormat:
    if _MARKUP_START.match(text):
        raise InputError("This is an HTML or XML page, not a data file. Export the data as CSV.", "file")
    return "json" if _JSON_START.match(text) else "fasta" if _FASTA_START.match(text) else "csv"


def _interpret(table: Table, reading: Reading) -> Series:
    if table.cells.is_empty():
        raise InputError("The file has no rows of data.", "file")
    for condition in reading.options.where:
        table = _select_rows(table, condition)
    numbers = Numbers(table, reading)
    time_columns = choose_time_columns(table, reading)
    columns = choose_value_columns(table, time_columns, numbers, reading)
    values = _values(table, columns, numbers, reading)
    rows, times = np.arange(len(values)), None
    if time_columns:
        stamps = parse_times(time_columns, table, reading)
        if stamps.count() == 0:
            raise InputError(f"There are no times in {listed(time_columns)}.", "time_column")
        if not isinstance(values, list):
            refuse_mixed_series(table, stamps, time_columns + columns, numbers)
        rows, times = order_by_time(stamps, table, reading)
    elif not reading.options.time_column and (countdown := find_countdown(table)) and countdown not in columns:
        reading.notes.append(f"{quoted(countdown)} counts down, so the rows were reversed.")
        rows = rows[::-1]
    what = f"{len(rows):,} {'row' if len(rows) == 1 else 'rows'} of {listed(columns)}"
    when = f"with times from {listed(time_columns)}" if time_columns else "without times"
    notes = (f"Read {what}{' as labels' if isinstance(values, list) else ''}, {when}.", *reading.notes)
    ordered = [values[row] for row in rows.tolist()] if isinstance(values, list) else values[rows]
    return Series(ordered, tuple(columns), tuple(table.cells.columns), times, tuple(time_columns), notes)


def _select_rows(table: Table, condition: str) -> Table:
    name, equals, wanted = condition.partition("=")
    if not equals:
        raise InputError(f"{quoted(condition)} is not of the form COLUMN=VALUE.", "where")
    column = table.cells[pick(name, table.cells.columns, "column", "where")].cast(pl.String)
    keep = column.fill_null("").str.normalize("NFC") == pl.Series([wanted.strip()]).str.normalize("NFC")[0]
    if not keep.any():
        found = listed(column.drop_nulls().unique(maintain_order=True))
        raise InputError(f"No row has {quoted(wanted)} in {quoted(column.name)}. It holds {found}.", "where")
    return table.filter(keep)


def _values(
    table: Table, names: list[str], numbers: Numbers, reading: Reading
) -> NDArray[np.float64] | list[str | None]:
    columns = [table.cells[name] for name in names]
    for column in columns:
        if column.dtype.is_temporal():
            raise InputError(f"{quoted(column.name)} holds times, not values.", "column")
        is_numeric = numbers.is_numeric(column) or numbers.is_boolean(column) or numbers.present(column).count() == 0
        if is_numeric and not reading.options.labels:
            continue
        if len(columns) > 1:
            raise InputError(f"{quoted(column.name)} holds labels, and so must be read alone.", "column")
        column = column.cast(pl.String)
        # "none" and "NA" can be labels in earnest.
        absent = column.is_in(reading.options.missing) | column.str.to_lowercase().is_in(list(SHEET_ERRORS))
        return column.set(absent.fill_null(False), None).str.normalize("NFC").to_list()
    values = np.column_stack([numbers.parse(column).to_numpy() for column in columns])
    missing = int(np.isnan(values).sum())
    if missing == values.size:
        raise InputError(f"There are no values in {listed(names)}.", "column")
    if missing:
        reading.notes.append(f"{missing:,} of the {values.size:,} values {'is' if missing == 1 else 'are'} missing.")
    return values

"""Find the table among the rows of a text file or a sheet: below titles, above totals, between empty rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest

import polars as pl

from detectors.errors import InputError
from service.files.cells import UNIT, Kind, kind_of
from service.files.table import Reading, Table, numbered, plain, quoted, trimmed, unique_names

Row = tuple[int, list[str]]
"""A row's place in the file, from 1, and its cells."""

_HEAD_ROWS = 400
_CHUNK_CELLS = 200_000
_FOOTER_ROWS = 12
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|gesamt|average|avg|mean|median|min(imum)?|max(imum)?|count|std|stdev"
    r"|mittelwert|moyenne|promedio|итого|всего|合计|合計)( \w+)?"
)
_UNITS = re.compile(rf"[\[(].*[\])]|:?-+:?|units?|{UNIT}|.*[/°%].*|yyyy.*|hh:mm.*", re.I)


def find_table(rows: Iterable[Row], reading: Reading, place_name: str) -> Table:
    filled = _without_empty_rows(rows, reading, place_name)
    header, body = _split_header(filled, reading, place_name)
    first = list(islice(body, 2))
    if not first:
        raise InputError("The file has no rows of data.", "file")
    if header is None and len(first) == 1 and all(kind_of(cell) != "time" for cell in first[0][1]):
        return numbered([pl.Series("", first[0][1], pl.String)])  # a list of values on one line
    table = _collect(header, chain(first, body), reading, place_name)
    return _without_footer(table, reading)


def _without_empty_rows(rows: Iterable[Row], reading: Reading, place_name: str) -> Iterator[Row]:
    skipped: list[int] = []
    last_filled = 0
    for place, cells in rows:
        if (cells and cells[0].strip()) or "".join(cells).strip():
            last_filled = place
            yield place, cells
        elif last_filled and not skipped:
            skipped.append(place)
    if skipped and skipped[0] < last_filled:
        reading.notes.append(f"Empty rows were skipped (the first is {place_name} {skipped[0]}).")


def _split_header(rows: Iterator[Row], reading: Reading, place_name: str) -> tuple[list[str] | None, Iterator[Row]]:
    given = reading.options.header_row
    if given:
        header = next((row for row in rows if row[0] >= given), None)
        if header is None or header[0] != given:
            raise InputError(f"There is no header in {place_name} {given}: it is empty.", "header_row")
        return header[1], rows
    head = list(islice(rows, _HEAD_ROWS))
    start = _first_data_row(head, may_have_header=given is None)
    header = _best_header(head[:start]) if start and given is None else None
    if skipped := [row for row in head[:start] if row is not header]:
        text = quoted(" ".join(skipped[0][1]).strip())
        more = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
        reading.notes.append(f"Skipped above the data: {place_name} {skipped[0][0]} ({text}){more}.")
    return header and header[1], chain(head[start:], rows)


def _first_data_row(head: list[Row], may_have_header: bool) -> int:
    rows = [cells for _, cells in head]
    kinds = _column_kinds(rows[len(rows) // 2 :][-50:]) or _column_kinds(rows[1:50])
    if not kinds:
        # Nothing but labels: the first row is a header if its words never come again.
        recurs = any(a == b for row in rows[1:] for a, b in zip(rows[0], row, strict=False))
        return int(may_have_header and bool(rows) and not recurs)
    if may_have_header and _is_pandas_header(rows):
        return 1
    width = Counter(len(row) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
    start = next((i for i, row in enumerate(rows) if _is_data(row, kinds, width)), 0)
    # Export details such as "Interval,5" can pass for data, but a gap and a header follow them.
    for i in range(start + 1, min(len(rows) // 2, 50)):
        is_header = len(rows[i]) >= width and all(kind_of(_cell(rows[i], column)) == "text" for column in kinds)
        if is_header and width > 1 and head[i][0] > head[i - 1][0] + 1 and rows[i] not in rows[:start]:
            return i + _first_data_row(head[i:], may_have_header)
    while start and (_is_missing_row(rows[start - 1]) or _is_spoilt_data(rows[:start], kinds, width)):
        start -= 1
    return start


def _column_kinds(rows: list[list[str]]) -> dict[int, Kind]:
    """The columns that hold numbers or times, by position."""
    kinds: dict[int, Kind] = {}
    for position, cells in enumerate(islice(zip_longest(*rows), 200)):
        counts = Counter(kind for kind in map(kind_of, cells) if kind != "empty")
        if counts and (kind := counts.most_common(1)[0][0]) != "text":
            kinds[position] = kind
    return kinds


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_data(row: list[str], kinds: dict[int, Kind], width: int) -> bool:
    found = [(kind_of(_cell(row, column)), kind) for column, kind in kinds.items()]
    if len(row) <= width / 2:
        return False
    if ("text", "time") in found:
        return False
    return ("time", "time") in found or sum(a == b for a, b in found) > sum(a == "text" for a, _ in found)


def _is_spoilt_data(rows: list[list[str]], kinds: dict[int, Kind], width: int) -> bool:
    """Whether the last row is data with a bad cell, which must not push the header above it aside."""
    *above, row = rows
    if not any(
        len(other) == width and all(kind_of(_cell(other, column)) == "text" for column in kinds) for other in above
    ):
        return False
    if width == 1:
        return re.search(r"(^|[\s<>~])-?\d+([.,]\d+)?\W?$", row[0]) is not None  # "about 5.2", but not "PM2.5"
    return any(kind_of(_cell(row, column)) == kind for column, kind in kinds.items())


def _is_missing_row(row: list[str]) -> bool:
    # A row of dashes below the header stands for "no unit".
    return all(kind_of(cell) == "empty" for cell in row) and not any("-" in cell for cell in row)


def _is_pandas_header(rows: list[list[str]]) -> bool:
    """pandas calls unnamed columns 0, 1, 2."""
    names = rows[0][1:] if rows[0][0] == "" else rows[0]
    if names != [str(position) for position in range(len(names))]:
        return False
    return rows[0][0] == "" or (len(rows) > 1 and all("." in row[0] for row in rows[1:]))


def _best_header(above: list[Row]) -> Row:
    """The row with the most distinct names; of equals the lowest, unless it holds units."""

    def merit(position: int) -> tuple[int, bool, int]:
        names = {cell.strip() for cell in above[position][1]} - {""}
        follows_a_row = position > 0 and above[position - 1][0] == above[position][0] - 1
        has_symbol = any(re.search(r"[\[(/°%]|^-|^units?$", name) for name in names)
        are_short = len(names) > 1 and all(len(name) <= 3 for name in names)
        is_units = follows_a_row and (has_symbol or are_short) and all(_UNITS.fullmatch(name) for name in names)
        return len(names), not is_units, position

    return above[max(range(len(above)), key=merit)]


def _collect(header: list[str] | None, rows: Iterator[Row], reading: Reading, place_name: str) -> Table:
    chunks: list[pl.DataFrame] = []
    count = width = 0
    for chunk in _chunks(row for row in rows if row[1] != header):  # joined files repeat their header
        count, width = count + len(chunk), max(width, max(len(cells) for _, cells in chunk))
        reading.check_size(count, width)
        columns = zip_longest(*(cells for _, cells in chunk))
        frame = {str(position): trimmed(pl.Series(cells, dtype=pl.String)) for position, cells in enumerate(columns)}
        extent = {"place": [place for place, _ in chunk], "width": [len(cells) for _, cells in chunk]}
        chunks.append(pl.DataFrame(extent | frame))
    if not chunks:
        raise InputError("The file has no rows of data.", "file")
    grid = pl.concat(chunks, how="diagonal", rechunk=True)
    table = Table(grid.drop("place", "width"), grid["place"], place_name)
    names = _fit_header(header, table, grid["width"], reading)
    columns_by_name = {
        name: column
        for name, given, column in zip(unique_names(names), names, table.cells.iter_columns(), strict=True)
        if given.strip() or column.null_count() < len(column)
    }
    return Table(pl.DataFrame(columns_by_name), table.places, place_name)


def _chunks(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """Python's strings are large, so only a slice of the file is held as such."""
    chunk: list[Row] = []
    width = 1
    for row in rows:
        chunk.append(row)
        width = max(width, len(row[1]))
        if len(chunk) * width >= _CHUNK_CELLS:
            yield chunk
            chunk = []
    if chunk:
        yield chunk


def _fit_header(header: list[str] | None, table: Table, widths: pl.Series, reading: Reading) -> list[str]:
    """One name for each column. A row wider than the rest has slipped, and would put values in wrong columns."""
    cells = table.cells
    usual = int(widths.mode().sort()[0])
    if header is not None and usual == len(header) + 1 and _counts_rows(cells.to_series(0)):
        header = ["", *header]  # R leaves the column of row numbers out of the header
    expected = usual if header is None else len(header)
    if cells.width > expected:
        beyond = cells[:, expected:].select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        if beyond.any():
            row = beyond.arg_true()[0]
            raise InputError(
                f"{table.place(row).capitalize()} has {widths[row]} cells where {expected} are expected. "
                "A number or text that holds the separator needs quotes. "
                "If the table was misjudged, set `separator=CHARACTER` or `header_row=NUMBER`.",
                "separator",
            )
    short = widths < min(usual, expected)
    if short.any():
        place = table.place(short.arg_true()[0])
        reading.notes.append(f"Some rows are short (the first is {place}); their last cells count as missing.")
    return ((header or []) + [""] * cells.width)[: cells.width]


def _counts_rows(column: pl.Series) -> bool:
    return column.equals(pl.int_range(1, len(column) + 1, eager=True).cast(pl.String))


def _without_footer(table: Table, reading: Reading) -> Table:
    end = height = table.cells.height
    while end > max(1, height - _FOOTER_ROWS) and _is_footer(table.cells, end - 1):
        end -= 1
    if end == height:
        return table
    text = quoted(" ".join(cell for cell in table.cells.row(end) if cell))
    more = f" and {height - end - 1} more" if height - end > 1 else ""
    reading.notes.append(f"Skipped below the data: {table.place(end)} ({text}){more}.")
    return Table(table.cells[:end], table.places[:end], table.place_name)


def _is_footer(cells: pl.DataFrame, row: int) -> bool:
    filled = [(position, cell) for position, cell in enumerate(cells.row(row)) if cell]
    words = [(position, cell) for position, cell in filled if kind_of(cell) == "text"]
    new_words = [cell for position, cell in words[:3] if not (cells.to_series(position)[:row] == cell).any()]
    if not _column_kinds([[cell or "" for cell in above] for above in cells[max(0, row - 20) : row].rows()]):
        return False
    is_remark = cells.width > 1 and len(filled) == len(new_words) == 1
    return is_remark or any(_SUMMARY.fullmatch(plain(word)) for word in new_words)

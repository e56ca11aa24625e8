"""Tables that are laid out for the eye, brought to one row for each time."""

import re
from dataclasses import replace

import polars as pl

from service.files.calendar import compose, find_pieces, is_calendar
from service.files.cells import kind_of
from service.files.months import MONTHS
from service.files.table import Reading, Table, plain, quoted

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")
_FEWEST_CLOCKS, _FEWEST_MONTHS = 12, 6


def one_row_a_time(table: Table, reading: Reading) -> Table:
    # Someone who names a column means the table as it stands.
    if reading.options.column or reading.options.time_column not in ([], ["none"]):
        return table
    return _unfolded(table, reading) or _stacked(table, reading) or table


def _unfolded(table: Table, reading: Reading) -> Table | None:
    """A row for each year and a column for each month; likewise months by days, and dates by times of day."""
    names = table.cells.columns
    for piece, across in _runs(names) or _unnamed_months(table):
        if piece == "month" and names[0] == "column 1" and names[1] in across and "year" not in names:
            table, names = replace(table, cells=table.cells.rename({"column 1": "year"})), ["year", *names[1:]]
        # To the right stand totals, but perhaps the year too.
        first = min(map(names.index, across))
        before = [
            name
            for at, name in enumerate(names)
            if at < first or (name not in across and is_calendar(table.cells[name]))
        ]
        if piece in before or "value" in before or not _leads_to(piece, [table.cells[name] for name in before]):
            continue
        reading.check_size(table.cells.height * len(across), len(before) + 2)
        rows = pl.int_range(table.cells.height * len(across), eager=True)
        values = table.cells.select(pl.concat_list(pl.col(list(across)).cast(pl.String))).to_series().explode()
        pieces = pl.Series(piece, list(across.values())).gather(rows % len(across))
        cells = table.cells[before][rows // len(across)].with_columns(pieces, values.alias("value"))
        unfolded = replace(table, cells=cells, places=table.places.gather(rows // len(across)))
        reading.notes.append(
            f"The columns {quoted(next(iter(across)))} to {quoted(list(across)[-1])} were read as one series, "
            "row after row. `column=NAME` reads one of them alone."
        )
        if piece == "day":
            return unfolded.filter(_is_a_day(cells))
        return unfolded.filter(values.is_not_null().cum_sum(reverse=True) > 0)  # The last year may not be over.
    return None


def _runs(names: list[str]) -> list[tuple[str, dict[str, str]]]:
    """The columns that may stand for the months, the days or the times of day, each with the one it stands for."""
    months = {name: str(MONTHS[plain(name)]) for name in names if plain(name) in MONTHS}
    counted = {name: str(int(found[1])) for name in names if (found := re.fullmatch(r"(?i)[dmh]?(\d\d?)", name))}
    clocks = {name: name for name in names if _CLOCK.fullmatch(name)}
    runs = [("time", clocks)] if len(clocks) >= _FEWEST_CLOCKS else []
    if len(set(months.values())) == len(months) >= _FEWEST_MONTHS:
        runs.append(("month", dict(sorted(months.items(), key=lambda pair: int(pair[1])))))
    for piece, across, first, last in (
        ("month", counted, 1, 12),
        ("day", counted, 1, 31),
        ("hour", counted, 0, 23),
        ("hour", counted, 1, 24),
    ):
        if list(across.values()) == [str(number) for number in range(first, last + 1)]:
            runs.append((piece, across))
    return runs


def _unnamed_months(table: Table) -> list[tuple[str, dict[str, str]]]:
    """Climate records without a header: the year, twelve months, and perhaps the year's mean."""
    names = table.cells.columns
    if len(names) not in (13, 14) or names != [f"column {at + 1}" for at in range(len(names))]:
        return []
    years = table.cells.to_series(0).cast(pl.Int64, strict=False)
    if years.has_nulls() or len(years) < 3 or not (years.is_between(1600, 2100) & (years.diff() == 1)).all():
        return []
    return [("month", {name: str(month) for month, name in enumerate(names[1:13], 1)})]


def _leads_to(piece: str, before: list[pl.Series]) -> bool:
    pieces = list(find_pieces(before))
    if piece in ("month", "day"):
        return pieces == ["year", "month"][: 1 + (piece == "day")]
    return "day" in pieces or any(_holds_times(c) and not c.cast(pl.String).str.contains(":").any() for c in before)


def _is_a_day(cells: pl.DataFrame) -> pl.Series:
    return ~compose(find_pieces(cells.drop("value").get_columns())).str.ends_with("?").fill_null(True)


def _holds_times(column: pl.Series) -> bool:
    cells = column.drop_nulls().head(20).cast(pl.String)
    return len(cells) > 0 and all(kind_of(cell) == "time" and not _CLOCK.fullmatch(cell) for cell in cells)


def _stacked(table: Table, reading: Reading) -> Table | None:
    """Series side by side, each with a column of times before its values."""
    columns = table.cells.get_columns()
    clocks, values = columns[::2], columns[1::2]
    if len(columns) < 4 or len(columns) % 2 or not all(map(_holds_times, clocks)) or any(map(_holds_times, values)):
        return None
    holds_numbers = all(any(kind_of(cell) == "number" for cell in c.head(20).cast(pl.String)) for c in values)
    if not holds_numbers or all(clock.equals(clocks[0]) for clock in clocks):
        return None
    parts = [
        pl.DataFrame({"place": table.places, "time": clock.cast(pl.String), "value": value.cast(pl.String)})
        .with_columns(series=pl.lit(value.name))
        .drop_nulls("time")
        for clock, value in zip(clocks, values, strict=True)
    ]
    stacked = pl.concat(parts)
    reading.notes.append("Each column of values was read with the column of times before it.")
    return replace(table, cells=stacked.drop("place"), places=stacked["place"], keys=("series",))

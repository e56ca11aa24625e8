"""The reports of sysstat's sar, whose date stands in a banner and whose header begins with a time of day."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import polars as pl

from detectors.errors import InputError
from service.files.cells import kind_of
from service.files.dates import DAY, parse_clock, parse_text
from service.files.table import Reading, Table, listed, numbered, pick, quoted

BANNER = re.compile(r"\s*Linux \S+ \(\S*\)\s+(\d[-\d/.]{7,9})\s.*\n\s*(\n\d\d:\d\d:\d\d|\Z)")
_LINE = re.compile(r"(\d\d:\d\d:\d\d(?: [AP]M)?)\s+(\S.*)")
_KEYS = ("CPU", "IFACE", "DEV", "INTR", "TTY", "FILESYSTEM", "MOUNTPOINT", "PID")


def read_sar(text: str, reading: Reading) -> Table:
    header, rows = _choose_report(_reports(text), reading)
    reading.check_size(len(rows), len(header) + 1)
    places, dates, clocks, cells = zip(*rows, strict=True)
    times = _times(list(dates), parse_clock(pl.Series(clocks)), reading)
    columns = [pl.Series(name, column) for name, column in zip(header, zip(*cells, strict=True), strict=True)]
    table = numbered([times, *columns])
    keys = tuple(name for name in header if name in _KEYS)
    return replace(table, places=pl.Series(places), place_name="line", keys=keys)


_Line = tuple[int, str, str, list[str]]


def _reports(text: str) -> dict[tuple[str, ...], list[_Line]]:
    """The lines below each header: their place, the banner's date, their time of day and their cells."""
    reports: dict[tuple[str, ...], list[_Line]] = {}
    date, header = "", tuple[str, ...]()
    for place, line in enumerate(text.split("\n"), 1):
        if banner := re.match(r"Linux \S+ \(\S*\)\s+(\S+)", line):
            date = banner[1]
        elif (found := _LINE.match(line)) and "RESTART" not in line:
            cells = found[2].split()
            if all(kind_of(cell) == "text" for cell in cells):
                header = tuple(cells)
            elif header and len(cells) >= len(header):
                last = " ".join(cells[len(header) - 1 :])
                reports.setdefault(header, []).append((place, date, found[1], [*cells[: len(header) - 1], last]))
    return reports


def _choose_report(
    reports: dict[tuple[str, ...], list[_Line]], reading: Reading
) -> tuple[tuple[str, ...], list[_Line]]:
    names = {next((name for name in header if name not in _KEYS), header[0]): header for header in reports}
    if not names:
        raise InputError("The file has no rows of data.", "file")
    if len(names) > 1 and reading.options.sheet is None:
        raise InputError(f"The file holds several reports: {listed(names, 30)}. Choose with `sheet=NAME`.", "sheet")
    header = names[pick(reading.options.sheet or "1", list(names), "report", "sheet")]
    return header, reports[header]


def _times(dates: list[str], clocks: pl.Series, reading: Reading) -> pl.Series:
    days = {date: _day(date, reading) for date in dict.fromkeys(dates)}
    frame = pl.DataFrame({"day": [days[date] for date in dates], "clock": clocks})
    midnights = (pl.col("clock").diff() < -DAY / 2).fill_null(False).cum_sum().over("day").cast(pl.Int64)
    return frame.select(time=(pl.col("day") + midnights * DAY + pl.col("clock")).cast(pl.Datetime("us"))).to_series()


def _day(date: str, reading: Reading) -> int:
    """sar puts the month first unless its locale says otherwise."""
    cell = pl.Series("date", [date])
    for order in (
        [reading.options.date_order] if reading.options.date_order else ["dmy" if "." in date else "mdy", "dmy"]
    ):
        options = reading.options.model_copy(update={"date_order": order})
        day = parse_text(cell, numbered([cell]), replace(reading, options=options))[0][0]
        if day is not None:
            if "/" in date and not reading.options.date_order:
                read = datetime(1970, 1, 1) + timedelta(microseconds=day)
                reading.notes.append(f"The banner's {date} was read as {read:%d %B %Y}. `date_order=dmy` changes that.")
            return day
    raise InputError(f"The banner's {quoted(date)} is not a date. Check `date_order=ORDER`.", "date_order")

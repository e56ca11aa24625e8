"""The time of each row: from text, from numbers, or from several columns."""

import polars as pl

from detectors.errors import InputError
from service.files.cells import MISSING
from service.files.dates import DAY, SECOND, parse_clock, parse_text
from service.files.table import Reading, Table, plain, quoted

CALENDAR_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EXCEL_1970 = 25_569
_YEAR_1, _YEAR_10000 = -62_135_596_800 * SECOND, 253_402_300_800 * SECOND
_COMPACT_DATE = r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_HINT = "Set `time_format=PATTERN`, or `time_column=none` to read the rows in the file's order."


def parse_times(names: list[str], table: Table, reading: Reading) -> pl.Series:
    """Unix time in microseconds; null where the cell is empty."""
    columns = [table.cells[name] for name in names]
    column = columns[0]
    if len(columns) == 1 and column.dtype.is_temporal():
        is_aware = getattr(column.dtype, "time_zone", None) is not None
        wall = column.dt.epoch("us")
        offsets = pl.Series([0 if is_aware else None], dtype=pl.Int64).new_from_index(0, len(wall))
    else:
        column = _joined(columns, reading)
        wall, offsets = _parse(column, table, reading)
    bad = column.is_not_null() & ~wall.is_between(_YEAR_1 + DAY, _YEAR_10000 - DAY).fill_null(False)
    if bad.any():
        raise table.cell_error(column.cast(pl.String), bad, f"is not a date or time. {_HINT}", "time_format")
    is_local = wall.is_not_null() & offsets.is_null()
    if not is_local.any():
        return wall - offsets
    return (wall - offsets).fill_null(_from_local(wall.set(~is_local, None), column, table, reading))


def numeric_format(column: pl.Series) -> str | None:
    """How a column of numbers spells times, judged by their size; None if they are too small to be times."""
    text = time_text(column).drop_nulls()
    numbers = _as_numbers(text).drop_nulls()
    if numbers.is_empty():
        return None
    for shape, pattern in (("", "%Y%m%d"), (r"\d{4}", "%Y%m%d%H%M"), (r"\d{6}", "%Y%m%d%H%M%S")):
        if _mostly(text.str.contains(f"^{_COMPACT_DATE}{shape}$")):
            return pattern
    name = plain(column.name)
    if _mostly(text.str.contains(r"^[12]\d{3}$")) and name in ("year", "date", "jahr", "année", "año", "год"):
        return "%Y"
    if _mostly(text.str.contains(r"^(19|20)\d\d(0[1-9]|1[0-2])$")) and name in ("month", "date", "period"):
        return "%Y%m"
    if _mostly(numbers.is_between(20_000, 60_000)):
        return "excel"
    size = numbers.abs().sort()[len(numbers) // 2]
    return next((unit for unit, least in (("ns", 1e17), ("us", 1e14), ("ms", 1e11), ("s", 1e8)) if size >= least), None)


def time_text(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String).str.replace(r"^(\d+)\.0$", "$1")
    grouped = text.str.contains(r"^\d{1,3}([,.\s]\d{3}){2,}$").fill_null(False)  # a spreadsheet took it for an amount
    if grouped.any():
        text = text.str.replace_all(r"\D", "").zip_with(grouped, text)
    return text.set(text.str.to_lowercase().is_in(list(MISSING)).fill_null(False), None)


def _mostly(fits: pl.Series) -> bool:
    return fits.sum() > 0.9 * len(fits)


def _as_numbers(text: pl.Series) -> pl.Series:
    return text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(None)


def _joined(columns: list[pl.Series], reading: Reading) -> pl.Series:
    """One text for each row: a date with its time of day, or a year with its month and so on."""
    texts = [time_text(column) for column in columns]
    if len(texts) == 1:
        return texts[0]
    if reading.options.time_format:
        joined = pl.select(pl.concat_str(texts, separator=" ")).to_series()
    elif tuple(plain(text.name) for text in texts) == CALENDAR_FIELDS[: len(texts)]:
        fields = [pl.lit(text.str.zfill(2)) for text in texts]
        fields += [pl.lit(start) for start in ("", "01", "01", "00", "00", "00")[len(texts) :]]
        joined = pl.select(pl.format("{}-{}-{} {}:{}:{}", *fields)).to_series()
    elif len(texts) == 2:
        day = texts[0].fill_null(strategy="forward").set(texts[1].is_null() & texts[0].is_null(), None)
        joined = day.str.replace(r"[T ]00:00:00(\.0+)?$", "") + (" " + _clock_text(texts[1])).fill_null("")
    else:
        raise InputError("To join more than a date and a time of day, set `time_format=PATTERN`.", "time_format")
    return joined.alias(" + ".join(text.name for text in texts).lstrip("^"))


def _clock_text(text: pl.Series) -> pl.Series:
    """Times of day with colons. Bare digits are HH, HHMM or HHMMSS, perhaps without their leading zeros."""
    if not text.str.contains(r"^\d{1,6}$").all():
        return text
    width = 6 if (text.str.len_chars() > 4).any() else 4 if (text.str.len_chars() > 2).any() else 2
    return text.str.zfill(width).str.pad_end(6, "0").str.replace(r"(\d\d)(\d\d)(\d\d)", "$1:$2:$3")


def is_clock(column: pl.Series) -> bool:
    text = _clock_text(time_text(column).drop_nulls().head(200))
    return len(text) > 0 and _mostly(parse_clock(text).is_not_null())


def _parse(text: pl.Series, table: Table, reading: Reading) -> tuple[pl.Series, pl.Series]:
    """Wall-clock times and offsets from UTC."""
    pattern = reading.options.time_format or table.time_format
    if pattern is None and 2 * _as_numbers(text).count() > text.count():
        pattern = numeric_format(text)
        if pattern is None:
            message = f"The numbers in {quoted(text.name)} are not dates. Set `time_format=s` if they are Unix time."
            raise InputError(message, "time_format")
        if pattern == "excel":
            reading.notes.append(f"The numbers in {quoted(text.name)} were read as a spreadsheet's day numbers.")
    if pattern is None:
        return parse_text(text, table, reading)
    if pattern in _NANOSECONDS:
        wall = _unix_microseconds(text, _NANOSECONDS[pattern])
    elif pattern == "excel":
        # A day number with its usual digits is exact to a millisecond at best.
        wall = (((_as_numbers(text) - _EXCEL_1970) * 86_400_000).round() * 1000).cast(pl.Int64, strict=False)
    else:
        wall = _by_pattern(text, pattern)
    is_utc = pattern in _NANOSECONDS or any(code in pattern for code in ("%z", "%:z", "%#z", "%s", "%+"))
    return wall, pl.Series([0 if is_utc else None], dtype=pl.Int64).new_from_index(0, len(wall))


def _unix_microseconds(text: pl.Series, nanoseconds: int) -> pl.Series:
    rounded = (_as_numbers(text) * (nanoseconds / 1000)).round().cast(pl.Int64, strict=False)
    # A float cannot hold a time in nanoseconds.
    return (text.cast(pl.Int64, strict=False) // 1000).fill_null(rounded) if nanoseconds == 1 else rounded


def _by_pattern(text: pl.Series, pattern: str) -> pl.Series:
    pattern = pattern.replace(".%f", "%.f")  # Python's spelling of a fraction
    if "%H" in pattern and "%M" not in pattern:
        text, pattern = text + " 00", pattern + " %M"
    try:
        return text.str.to_datetime(pattern, time_unit="us", strict=False).dt.epoch("us")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"{quoted(pattern)} is not a usable time format: {error}", "time_format") from error


def _from_local(wall: pl.Series, column: pl.Series, table: Table, reading: Reading) -> pl.Series:
    zone = reading.options.timezone
    if not zone:
        if (wall % DAY != 0).any():
            reading.notes.append("The times carry no zone and were read as UTC. `timezone=Area/City` changes that.")
        return wall
    local = wall.cast(pl.Datetime("us"))
    try:
        first, second = (
            local.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("us")
            for which in ("earliest", "latest")
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError) as error:
        raise InputError(f"{quoted(zone)} is not a time zone. Use a name such as Europe/Berlin.", "timezone") from error
    if (skipped := wall.is_not_null() & first.is_null()).any():
        complaint = f"does not exist in {zone}: the clocks skip it. Check `timezone=Area/City`."
        raise table.cell_error(column.cast(pl.String), skipped, complaint, "timezone")
    return _choose_in_repeated_hours(first, second)


def _choose_in_repeated_hours(first: pl.Series, second: pl.Series) -> pl.Series:
    """When summer time ends an hour comes twice, and only the order of the rows tells which is which."""
    rows = (first != second).arg_true().to_list()
    if not rows:
        return first
    steps = first.diff()
    if (steps < 0).sum() > (steps > 0).sum():
        rows.reverse()
    chosen: list[int] = []
    for row in rows:
        repeats = bool(chosen) and first[row] <= chosen[-1] < first[row] + DAY
        chosen.append(second[row] if repeats else first[row])
    return first.clone().scatter(rows, chosen)

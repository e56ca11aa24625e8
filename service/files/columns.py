"""Which columns hold the time and which the values, when the user does not say."""

import re

import polars as pl

from detectors.errors import InputError
from service.files.cells import kind_of
from service.files.dates import parse_clock
from service.files.numbers import Numbers
from service.files.table import Reading, Table, listed, pick, plain, quoted
from service.files.times import CALENDAR_FIELDS, is_clock, numeric_format

_TIME_WORDS = (
    r"times?|timestamps?|time stamp|date ?time|date time|dates?|ts|epoch|unix ?time|year|day|month|period"
    r"|datum|zeit|uhrzeit|zeitstempel|jahr|fecha|hora|año|heure|année|дата|время|год|日期|时间|日付|日時"
)
_TIME_NAME = re.compile(rf"({_TIME_WORDS})( (utc|gmt|local|s|ms|us|ns|sec|seconds))?")
_HAS_TIME_WORD = re.compile(rf".*\b({_TIME_WORDS}|at|t)\b.*|index|index level 0")
# "createdAt", "stamp", and the names that are made up for columns without one.
_MAY_BE_UNIX_TIME = re.compile(r".*(time|stamp|date|epoch|edat|\bts?\b|\bat\b).*|.* \d+")
_COUNTER_NAME = re.compile(
    rf"{_TIME_NAME.pattern}|t|t s|tick|step|sample|record|decimal date|elapsed( \w+)?|seconds?|week|hour|minute"
)
_ROW_NAME = re.compile(r"|index|idx|row|table|no|nr|unnamed 0|index level 0|(\w+ )?id")
_AMBIGUOUS_NAMES = ("no", "index")  # Also votes against, nitric oxide, and a price index.
_ANNOTATION = re.compile(r"(is )?(anomaly|change ?point|outlier)|label|class|ground truth")


def choose_time_columns(table: Table, reading: Reading) -> list[str]:
    names = table.cells.columns
    given = reading.options.time_column
    if given == ["none"]:
        return []
    if given:
        return [pick(name, names, "column", "time_column") for name in given]
    values = [pick(name, names, "column", "column") for name in reading.options.column]
    free = [column for column in table.cells.iter_columns() if column.name not in values and column.count()]
    if len(names) == 1:
        return []
    by_name = {plain(column.name): column.name for column in free}
    dated = [column for column in free if _holds_dates(column, table, reading)]
    if not dated:
        _refuse_unknown_spelling(free, table)
        return []
    # Of several, prefer one that is called a time, and then one that tells the rows apart.
    best = max(dated, key=lambda c: (_TIME_NAME.fullmatch(plain(c.name)) is not None, c.head(2000).n_unique()))
    if plain(best.name) == "year":
        fields = [by_name.get(field) for field in CALENDAR_FIELDS] + [None]
        return [name for name in fields[: fields.index(None)] if name]
    clocks = [column.name for column in free if column.name != best.name and _holds_clock(column, best)]
    return [best.name, *clocks[:1]]


def _holds_dates(column: pl.Series, table: Table, reading: Reading) -> bool:
    if column.dtype.is_temporal():
        return True
    name = plain(column.name)
    is_named = _TIME_NAME.fullmatch(name) is not None
    if is_named and (reading.options.time_format or table.time_format):
        return True
    sample = [cell for cell in column.drop_nulls().head(100).cast(pl.String) if kind_of(cell) != "empty"]
    has_time_word = _HAS_TIME_WORD.fullmatch(name) is not None
    if sum(kind_of(cell) == "time" for cell in sample) > (0.5 if has_time_word else 0.9) * len(sample):
        return not is_clock(column) and not all(re.match(r"\d+:\d\d", cell) for cell in sample)
    if not (is_named or has_time_word or name == "column 1"):
        return _is_unix_time(column)
    spelling = numeric_format(column)
    if spelling is None or (spelling == "excel" and not is_named):
        return False
    # "time" can also be how long something took.
    return (is_named and name != "time") or _runs_one_way(column, repeats=True)


def _is_unix_time(column: pl.Series) -> bool:
    """Numbers that run one way and are, in some unit, a time between 2001 and 2065."""
    if not _MAY_BE_UNIX_TIME.fullmatch(plain(column.name)):
        return False
    head = _numbers(column.head(2000))
    is_recent = any(head.is_between(1e9 * unit, 3e9 * unit).all() for unit in (1, 1e3, 1e6, 1e9))
    return is_recent and _runs_one_way(head, repeats=True)


def _holds_clock(column: pl.Series, dates: pl.Series) -> bool:
    if dates.cast(pl.String).head(200).str.contains(r"\d:\d\d").any() and not _all_at_midnight(dates):
        return False
    if numeric_format(dates) not in (None, "%Y%m%d") or not is_clock(column):
        return False
    is_named = re.fullmatch(r"time( of day)?|hour|zeit|uhrzeit|hora|heure|время", plain(column.name)) is not None
    if column.cast(pl.String).str.contains(":").any():
        return is_named or dates.is_duplicated().any()
    # Bare digits beside dates that all differ may as well be a duration.
    is_padded = column.cast(pl.String).str.contains(r"^0\d").any() or column.n_unique() == 1
    return is_named and (is_padded or dates.is_duplicated().any())


def _all_at_midnight(dates: pl.Series) -> bool:
    return dates.cast(pl.String).str.contains(r"[T ]00:00:00(\.0+)?$").all()


def _refuse_unknown_spelling(columns: list[pl.Series], table: Table) -> None:
    """Without its dates, a file with the newest row first would be read backwards."""
    for column in columns:
        if column.dtype == pl.String and _TIME_NAME.fullmatch(plain(column.name)):
            sample = column.drop_nulls().head(100)
            if all(kind_of(cell) == "text" and re.search(r"(19|20)\d\d", cell) for cell in sample):
                complaint = (
                    "is not a known spelling of a date. "
                    "Set `time_format=PATTERN`, or `time_column=none` to read the rows in the file's order."
                )
                raise table.cell_error(column, column == sample[0], complaint, "time_format")


def _numbers(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).drop_nulls()


def _runs_one_way(column: pl.Series, repeats: bool = False) -> bool:
    steps = _numbers(column).diff().drop_nulls()
    if repeats:
        steps = steps.filter(steps != 0)
    return len(steps) > 0 and max((steps > 0).sum(), (steps < 0).sum()) >= 0.9 * len(steps)


def find_countdown(table: Table) -> str | None:
    """A column such as "step", or a time of day, that falls from row to row."""
    for column in table.cells.iter_columns():
        if _COUNTER_NAME.fullmatch(plain(column.name)) and table.cells.width > 1:
            is_text = column.dtype == pl.String and column.str.contains(":").all()
            steps = (parse_clock(column) if is_text else _numbers(column)).diff().drop_nulls()
            if len(steps) > 1 and (steps < 0).all():
                return column.name
    return None


def choose_value_columns(table: Table, time_columns: list[str], numbers: Numbers, reading: Reading) -> list[str]:
    if reading.options.column:
        return [pick(name, table.cells.columns, "column", "column") for name in reading.options.column]
    filters = [pick(one.partition("=")[0], table.cells.columns, "column", "where") for one in reading.options.where]
    others = [column for column in table.cells.iter_columns() if column.name not in time_columns + filters]
    first = table.cells.columns[0]
    roles = {column.name: _role(column, numbers, is_first=column.name == first) for column in others}
    roles |= {name: "time" for name in roles if time_columns and plain(name) in (*CALENDAR_FIELDS, "weekday")}
    chosen = next(
        (
            names
            for wanted in ("measurement", "true or false", "text", "annotation", "row number", "Unix time")
            if (names := [name for name, role in roles.items() if role == wanted])
        ),
        None,
    )
    if chosen is None:
        raise InputError(f"The file has no column of values. Its columns are {listed(table.cells.columns)}.", "column")
    if roles[chosen[0]] == "text" and len(chosen) > 1:
        raise InputError(
            f"The file has no column of numbers. Choose a column of labels with `column=NAME`: {listed(chosen)}.",
            "column",
        )
    if left_out := [f"{quoted(name)} ({role})" for name, role in roles.items() if name not in chosen]:
        more = f" and {len(left_out) - 12} more" if len(left_out) > 12 else ""
        reading.notes.append(f"Left out: {', '.join(left_out[:12])}{more}. `column=NAME` chooses the columns.")
    return chosen


def _role(column: pl.Series, numbers: Numbers, is_first: bool) -> str:
    name = plain(column.name)
    if column.dtype.is_temporal():
        return "time"
    if numbers.present(column).count() == 0:
        return "empty"
    if numbers.is_boolean(column):
        return "true or false"
    if not numbers.is_numeric(column):
        is_time = all(kind_of(cell) == "time" for cell in column.drop_nulls().head(20))
        return "time" if is_time else "constant text" if column.n_unique() == 1 < len(column) else "text"
    if _is_unix_time(column):
        return "Unix time"
    if _ANNOTATION.fullmatch(name):
        return "annotation"
    if name in _AMBIGUOUS_NAMES:
        whole = (_numbers(column) % 1 == 0).all() and len(_numbers(column)) == column.count()
        return "row number" if whole and (name == "index" or _runs_one_way(column)) else "measurement"
    runs = (_COUNTER_NAME.fullmatch(name) or _counts_rows(column, is_first)) and _runs_one_way(column)
    return "row number" if runs or _ROW_NAME.fullmatch(name) else "measurement"


def _counts_rows(column: pl.Series, is_first: bool) -> bool:
    head = _numbers(column.head(2000))
    if len(head) < 3 or head[0] % 1 or not (is_first or head[0] in (0, 1)):
        return False
    return (head.diff().abs() == 1).sum() >= 0.9 * (len(head) - 1)


def refuse_mixed_series(table: Table, times: pl.Series, taken: list[str], numbers: Numbers) -> None:
    """A table of (time, sensor, value) read as one series would jump between the sensors."""
    if 2 * times.is_duplicated().sum() <= len(times):
        return
    keys = [
        column
        for column in table.cells.iter_columns()
        if column.name not in taken
        and 2 <= column.n_unique() <= len(column) / 2
        and (not numbers.is_numeric(column) or _ROW_NAME.fullmatch(plain(column.name)))
    ]
    if keys and pl.DataFrame([times.alias(""), *keys]).n_unique() >= 0.99 * len(times):
        key = max(keys, key=lambda column: pl.DataFrame([times.alias(""), column]).n_unique())
        names = key.drop_nulls().unique(maintain_order=True)
        raise InputError(
            f"The file holds a series for each {quoted(key.name)}: {listed(names)}. Choose one with "
            f"`where={key.name}={names[0]}`, or read all rows as one series with `time_column=none`.",
            "where",
        )

"""Limits, and inputs made up by hypothesis: the reader gives a sound series or an InputError, nothing else."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors.errors import InputError
from service.files.options import ReadOptions
from service.files.reader import read_series
from tests.support.files import read, refusal, workbook

QUICK = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def zipped(data):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data)
    return saved.getvalue()


def parquet(frame):
    saved = io.BytesIO()
    frame.write_parquet(saved)
    return saved.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped, bytes])
def test_the_unpacked_size_is_limited(pack):
    with pytest.raises(InputError, match="larger than the limit of 100,000 bytes"):
        read_series(pack(b"1\n" * 50_001), max_bytes=100_000)


@pytest.mark.parametrize(
    "data",
    [
        parquet(pl.DataFrame({"v": np.zeros(100_000)})),
        json.dumps([{f"k{i}": 1} for i in range(500)]).encode(),
        b"1\n" * 500 + b"1," * 500,
    ],
    ids=["parquet", "json", "csv"],
)
def test_a_small_file_cannot_describe_a_huge_table(data):
    with pytest.raises(InputError, match="more than 6,250 cells"):
        read_series(data, ReadOptions(separator=","), max_bytes=100_000)


def test_a_cell_in_the_far_corner_of_a_sheet():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["ZZ1048576"] = 1
    book.save(saved)
    assert "cells, which is the limit" in str(refusal(saved.getvalue()))


def check(data, options=None):
    try:
        series = read_series(data, options, max_bytes=1 << 24)
    except InputError as error:
        assert str(error).encode() and error.field
        return
    assert len(series) > 0 and " ".join(series.notes).encode()
    if not series.is_labels:
        assert series.values.shape == (len(series), len(series.columns))
        assert series.values.dtype == np.float64 and not np.isinf(series.values).any()
    if series.times is not None:
        assert len(series.times) == len(series) and (np.diff(series.times) >= 0).all()
        assert series.time_at(0) and series.time_at(len(series) - 1)


NAMES = st.sampled_from(["time", "date", "year", "month", "v", "id", "", "values", "^a.*$", "*", "place", "0", "1"])
NUMBERS = ["1", "2", "-3.5", "1,5", "1.234", "1,234", "1e999", "nan", "5 kg", "(1)", "٣", "9" * 25]
TIMES = ["2024-01-31", "01/02/03", "31.12.99 24:00", "10:00", "1706709900", "20240131", "2024", "45000", "Jan 5"]
ODD_TIMES = ["0000-00-00", "9999-12-31 23:59:60", "2024-01-31T10:00+99:99", "2023-10-29 02:30"]
CELLS = NAMES | st.sampled_from([*NUMBERS, *TIMES, *ODD_TIMES, "-", "true", "Total", '"', "#", "# a", "é", "\x00"])
OPTIONS = st.builds(
    lambda pairs: ReadOptions(**dict(pairs)),
    st.lists(
        st.tuples(st.sampled_from(["column", "time_column", "missing"]), st.lists(CELLS, max_size=3))
        | st.tuples(st.just("where"), st.lists(st.builds("{}={}".format, NAMES, CELLS), max_size=1))
        | st.tuples(st.just("time_format"), st.sampled_from(["s", "ns", "excel", "%Y", "%", "%Q", "%H", "%z", ""]))
        | st.tuples(st.just("timezone"), st.sampled_from(["Europe/Berlin", "localtime", "Factory", "../x"]))
        | st.tuples(st.just("encoding"), st.sampled_from(["utf-16", "hex", "unicode_escape", "idna", "\x00"]))
        | st.just(("labels", True))
        | st.tuples(st.just("header_row"), st.integers(0, 3))
        | st.tuples(st.just("decimal"), st.sampled_from(["point", "comma"]))
        | st.tuples(st.just("file_format"), st.sampled_from(["csv", "json", "parquet", "xlsx", "fasta"]))
        | st.tuples(st.sampled_from(["separator", "sheet"]), CELLS | st.characters(codec="utf-8")),
        max_size=2,
    ),
)


@st.composite
def grids(draw):
    """Columns that mostly repeat a few cells, so that many grids get as far as being parsed."""
    pools = draw(st.lists(st.lists(CELLS, min_size=1, max_size=3), min_size=1, max_size=4))
    rows = draw(st.lists(st.tuples(*map(st.sampled_from, pools)), max_size=6))
    return [draw(st.tuples(*[NAMES] * len(pools))), *rows, *draw(st.lists(st.lists(CELLS, max_size=3), max_size=1))]


@QUICK
@given(grids(), st.sampled_from(",;\t |"), OPTIONS)
def test_any_grid(rows, separator, options):
    check("\n".join(separator.join(row) for row in rows).encode(), options)


@QUICK
@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | CELLS | st.just("\ud800"),
        lambda inner: (
            st.lists(inner, max_size=4)
            | st.dictionaries(NAMES | st.sampled_from(["series", "raw", "columns", "data", "\ud800"]), inner)
        ),
        max_leaves=15,
    ),
    OPTIONS,
)
def test_any_json(document, options):
    check(json.dumps(document).encode(), options)


WHOLE_FILES = [
    b"time;v\n2024-01-31 10:00;1,5\n2024-01-31 11:00;2,5\n",
    b">a\nACGT\n",
    gzip.compress(b"v\n1\n2\n", mtime=0),
    zipped(b"v\n1\n2\n"),
    parquet(pl.DataFrame({"time": [datetime(2024, 1, 1)] * 2, "v": [1.5, 2.5], "s": ["a", "b"]})),
    workbook(data=[["v"], [1], [2]]),
]


@QUICK
@given(st.integers(0, len(WHOLE_FILES) - 1), st.integers(0, 9999), st.integers(0, 4), st.binary(max_size=4))
def test_any_damage(which, position, cut, inserted):
    data = WHOLE_FILES[which]
    position %= len(data)
    check(data[:position] + inserted + data[position + cut :])


@QUICK
@given(
    st.lists(st.tuples(st.floats(-1e12, 1e12), st.floats(-5, 5)), min_size=2, max_size=20),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S", "%d %b %Y %I:%M:%S %p"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from([1, -1]),
)
def test_what_is_written_is_read(rows, separator, mark, pattern, encoding, direction):
    rows = [*rows, (0.5, 0.25)]  # without one clear number, 1,234 would be ambiguous
    times = [datetime(2024, 2, 27, tzinfo=UTC) + timedelta(seconds=40_001 * i) for i in range(len(rows))]
    lines = [
        [time.strftime(pattern), *(repr(x).replace(".", mark) for x in row)]
        for time, row in zip(times, rows, strict=True)
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["when", "a", "ü"], *lines[::direction]])
    series = read(text.getvalue().encode(encoding))
    assert series.values.tolist() == [list(row) for row in rows]
    assert series.times.tolist() == [time.timestamp() * 1e6 for time in times]

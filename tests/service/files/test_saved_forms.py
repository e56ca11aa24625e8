"""One table, saved in many ways, always reads the same."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime

import polars as pl
import pytest

from tests.support.files import read, times_of, workbook

NAMES = ["time", "température", "load"]
ROWS = [
    ["2024-01-30 10:00:00", 1020.5, 3],
    ["2024-01-31 10:30:00", -21.25, 4],
    ["2024-02-01 11:00:00", 22.125, 9],
    ["2024-02-02 23:00:00", 19.0, 2],
]
HEADER = ",".join(NAMES) + "\n"
LINES = [",".join(map(str, row)) + "\n" for row in ROWS]
BODY = "".join(LINES)
CSV = HEADER + BODY
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
COLUMNS = {name: [record[name] for record in RECORDS] for name in NAMES}
TYPED = [[datetime.fromisoformat(row[0]), *row[1:]] for row in ROWS]


def zipped(files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


def parquet(frame):
    saved = io.BytesIO()
    frame.write_parquet(saved)
    return saved.getvalue()


FRAME = pl.DataFrame(TYPED, schema=NAMES, orient="row")
FORMS = {
    "clean": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "cp1252": CSV.encode("cp1252"),
    "decomposed accents": CSV.replace("é", "e\u0301"),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "doubled returns": CSV.replace("\n", "\r\r\n"),
    "mac line ends": CSV.replace("\n", "\r"),
    "no last line end": CSV.strip(),
    "tabs": CSV.replace(",", "\t"),
    "semicolons": CSV.replace(",", ";"),
    "spaces": CSV.replace(" ", "T").replace(",", "   "),
    "markdown": "".join(f"| {line.strip().replace(',', ' | ')} |\n" for line in [HEADER, "---,---:,:---", *LINES]),
    "code fence": f"```csv\n{CSV}```\n",
    "declared separator": "sep=!\n" + CSV.replace(",", "!"),
    "padded cells": CSV.replace(",", " , "),
    "all quoted": "".join('"' + line.strip().replace(",", '","') + '"\n' for line in [HEADER, *LINES]),
    "trailing separator": CSV.replace("\n", ",\n"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1020", "1.020"),
    "thousands spaces": EUROPEAN.replace("1020", "1\u00a0020"),
    "thousands commas": CSV.replace("1020.5", '"1,020.5"'),
    "thousands apostrophes": CSV.replace("1020", "1'020"),
    "true minus": CSV.replace("-21", "−21"),
    "minus behind": CSV.replace("-21.25", "21.25-"),
    "minus as brackets": CSV.replace("-21.25", "(21.25)"),
    "full-width digits": CSV.replace("1020.5", "１０２０．５"),
    "exponent": CSV.replace("1020.5", "1.0205E+03"),
    "units in cells": HEADER + "".join(f"{time},{value} °C,${load}\n" for time, value, load in ROWS),
    "title": "Plant report\n\n" + CSV,
    "title as wide as the table": "Plant report,,\n,,\n" + CSV,
    "title with other separators": "Report; plant 7; 2024\n" + CSV,
    "export details": "Device,X7\nInterval,30\nStart,2024-01-30\n\n" + CSV,
    "comments": "# exported by hand, on a Monday\n" + HEADER + LINES[0] + "# restart\n" + "".join(LINES[1:]),
    "header as a comment": "# " + CSV,
    "group names above": "When,Values,\n" + CSV,
    "units below": HEADER + "UTC,°C,kW\n" + BODY,
    "units in letters below": HEADER + "s,K,kW\n" + BODY,
    "a logger's four header rows": "TOA5,CR1,X,12,a,b,c\n" + HEADER + "TS,Deg C,Volts\n,Avg,Smp\n" + BODY,
    "a database's row count": CSV.replace(",", " | ") + "(4 rows)\n",
    "dashes below": HEADER + ",-,-\n" + BODY,
    "empty rows": HEADER + "\n" + LINES[0] + ",,\n   \n" + "".join(LINES[1:]) + ",,\n\n",
    "total": CSV + "Total,1040.375,18\n",
    "total without a label": CSV + ",1040.375,18\n",
    "source below": CSV + "\nSource: the plant's own meters\n",
    "joined files": HEADER + "".join(LINES[:2]) + "\ufeff" + HEADER + "".join(LINES[2:]),
    "newest first": HEADER + "".join(reversed(LINES)),
    "shuffled": HEADER + "".join(LINES[i] for i in (2, 0, 3, 1)),
    "pandas row numbers": "," + HEADER + "".join(f"{i},{line}" for i, line in enumerate(LINES)),
    "R row numbers": HEADER + "".join(f'"{i}",{line}' for i, line in enumerate(LINES, 1)),
    "a column of remarks": HEADER.replace("\n", ",note\n") + BODY.replace("\n", ',"a; b, ""c""\nd"\n'),
    "gzip": gzip.compress(CSV.encode()),
    "gzip in two members": gzip.compress(HEADER.encode()) + gzip.compress(BODY.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped({"data/plant.csv": CSV, "__MACOSX/data/._plant.csv": "junk"}),
    "json records": json.dumps(RECORDS),
    "json columns": json.dumps(COLUMNS),
    "json rows": json.dumps([NAMES, *ROWS]),
    "json in an envelope": json.dumps({"ok": True, "errors": [], "tags": ["a"], "result": {"items": RECORDS}}),
    "json of pandas": json.dumps({name: dict(enumerate(column)) for name, column in COLUMNS.items()}),
    "json of pandas, split": json.dumps({"columns": NAMES, "index": [0, 1, 2, 3], "data": ROWS}),
    "json edited by hand": "// plant 7\n" + json.dumps(RECORDS, indent=1).replace("}\n]", "},\n]"),
    "json with numbers as text": json.dumps([{name: str(value) for name, value in r.items()} for r in RECORDS]),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json lines in gzip": gzip.compress("\n".join(map(json.dumps, RECORDS)).encode()),
    "parquet": parquet(FRAME),
    "parquet with a zone": parquet(
        FRAME.with_columns(pl.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"))
    ),
    "xlsx": workbook(data=[NAMES, *TYPED]),
    "xlsx with text cells": workbook(data=[NAMES, *([str(cell) for cell in row] for row in ROWS)]),
    "xlsx with a margin and notes": workbook(
        notes=[["Read me"], ["Measured at plant 7"]],
        data=[[None, "Plant report"], [], *([None, *row] for row in [NAMES, *TYPED]), [None, "Sum", 1040.375, 18]],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_result(form):
    series = read(FORMS[form])
    assert series.columns == ("température", "load")
    assert series.values.tolist() == [row[1:] for row in ROWS]
    assert times_of(series) == [row[0].replace(" ", "T") + "Z" for row in ROWS]


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("clean", "Read 4 rows of 'température', 'load', with times from 'time'."),
        ("clean", "read as UTC"),
        ("cp1252", "read as cp1252"),
        ("title", "Skipped above the data: line 1 ('Plant report')"),
        ("total", "Skipped below the data: line 6"),
        ("empty rows", "Empty rows were skipped (the first is line 2)"),
        ("newest first", "reversed"),
        ("shuffled", "sorted by time"),
        ("units in cells", "The unit '°C'"),
        ("a column of remarks", "Left out: 'note'"),
        ("xlsx with a margin and notes", "Read the sheet 'data', not 'notes'"),
    ],
)
def test_what_was_assumed_is_said(form, said):
    assert said in " ".join(read(FORMS[form]).notes)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Температура воздуха"), ("cp932", "室内の温度センサー"), ("gbk", "室内温度传感器的平均值")],
)
def test_other_code_pages(encoding, name):
    content = CSV.replace("température", name).encode(encoding)
    assert read(content).values.tolist() == [row[1:] for row in ROWS]
    assert read(content, encoding=encoding).columns == (name, "load")

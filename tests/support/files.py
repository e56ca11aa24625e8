"""Small files for the reader's tests."""

import io

import openpyxl
import pytest

from detectors.errors import InputError
from service.files.options import ReadOptions
from service.files.reader import read_series


def read(content, **options):
    return read_series(content.encode() if isinstance(content, str) else content, ReadOptions(**options))


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    return caught.value


def times_of(series):
    return [series.time_at(row) for row in range(len(series))]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()

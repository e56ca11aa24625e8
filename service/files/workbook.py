"""Spreadsheets: xlsx, and the older xls."""

import io
import re

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from detectors.errors import InputError
from service.files.cells import kind_of
from service.files.layout import find_table
from service.files.table import Reading, Row, Table, cell_text, listed, pick, quoted

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")


def check_extent(parts: dict[str, bytes], reading: Reading) -> None:
    """A sheet is loaded as a full rectangle, so one cell in its far corner would take all memory."""
    for content in parts.values():
        rows, letters = 0, b""
        for cell in _FILLED_CELL.finditer(content):
            rows = max(rows, int(cell[2]))
            if (len(cell[1]), cell[1]) > (len(letters), letters):
                letters = cell[1]
        columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))
        reading.check_size(rows, columns)


def read_workbook(data: bytes, reading: Reading) -> Table:
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return find_table(_choose_sheet(workbook, reading), reading, "row")
    except (CalamineError, OSError, OverflowError) as error:
        raise InputError(f"The workbook cannot be opened: {error}.", "file") from error


def _choose_sheet(workbook: CalamineWorkbook, reading: Reading) -> list[Row]:
    if reading.options.sheet is not None:
        return _rows(workbook, pick(reading.options.sheet, workbook.sheet_names, "sheet", "sheet"))
    sheets = {
        sheet.name: _rows(workbook, sheet.name)
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    }
    sizes = {name: _data_rows(rows) for name, rows in sheets.items() if rows}
    if not sizes:
        raise InputError("The workbook is empty.", "file")
    if not any(sizes.values()):
        sizes = {name: len(sheets[name]) for name in sizes}
    # Notes and summaries are far shorter than the data.
    names = [name for name, size in sizes.items() if size * 4 > max(sizes.values())]
    if len(names) > 1:
        raise InputError(f"Several sheets hold data: {listed(names)}. Choose one with `sheet=NAME`.", "sheet")
    if len(sizes) > 1:
        others = listed(name for name in sizes if name != names[0])
        reading.notes.append(f"Read the sheet {quoted(names[0])}, not {others}. `sheet=NAME` chooses another.")
    return sheets[names[0]]


def _rows(workbook: CalamineWorkbook, name: str) -> list[Row]:
    sheet = workbook.get_sheet_by_name(name)
    top = sheet.start[0] if sheet.start else 0
    return [(place, [cell_text(cell) for cell in row]) for place, row in enumerate(sheet.to_python(), top + 1)]


def _data_rows(rows: list[Row]) -> int:
    return sum(any(kind_of(cell) in ("number", "time") for cell in cells) for _, cells in rows[:1000])

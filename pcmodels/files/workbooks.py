"""Spreadsheets."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pcmodels.errors import DataError, listing, suggestion
from pcmodels.files.limits import MAX_SHEET_CELLS, check_shape, check_size
from pcmodels.files.sheet_errors import column_number, error_cells
from pcmodels.files.table import HEADER_SEARCH_ROWS, Table, cell_text, find_header

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")


def read_workbook(raw: bytes, source: str, wanted: Sequence[str], sheet: str | None) -> Table:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(io.BytesIO(raw)):
        _check_archive(raw, source)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    name = _choose_sheet(book, source, wanted, sheet)
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    if not rows:
        raise DataError(f"{source}: sheet '{name}' is empty.")
    for row, column, shown in error_cells(raw, book.sheet_names.index(name)):
        rows = _widened(rows, row, column)
        rows[row][column] = shown
    position, _ = find_header(rows, wanted)
    header, body = rows[position], rows[position + 1 :]
    arrays = [_column([row[column] for row in body]) for column in range(len(header))]
    label = source if len(book.sheet_names) == 1 else f"{source}, sheet '{name}'"
    return Table.of(label, header, arrays, np.arange(len(body)) + position + 2)


def _widened(rows: list[list[Any]], row: int, column: int) -> list[list[Any]]:
    """With room for a cell beyond the last that has a value."""
    if row < len(rows) and column < len(rows[0]):
        return rows
    width = max(len(rows[0]), column + 1)
    return [cells + [""] * (width - len(cells)) for cells in rows + [[]] * (row + 1 - len(rows))]


def _choose_sheet(book: Any, source: str, wanted: Sequence[str], sheet: str | None) -> str:
    names: list[str] = book.sheet_names
    if sheet is not None:
        matches = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
        if not matches and sheet.isdecimal() and 1 <= int(sheet) <= len(names):
            return names[int(sheet) - 1]
        if not matches:
            raise DataError(f"{source} has no sheet '{sheet}'. {suggestion(sheet, names)}")
        return matches[0]
    if len(names) == 1:
        return names[0]
    scores = {}
    for name in names:
        rows = book.get_sheet_by_name(name).to_python(nrows=HEADER_SEARCH_ROWS)
        hits, width = find_header(rows, wanted)[1]
        scores[name] = (hits, width > 1)
    best = [name for name in names if scores[name] == max(scores.values())]
    if len(best) > 1:
        raise DataError(
            f"{source} has several sheets that could be meant: {listing(best)}. "
            f"Choose one with {{path: ..., sheet: {best[0]}}}, or in `pcmodels init` with --sheet."
        )
    return best[0]


def _check_archive(raw: bytes, source: str) -> None:
    """The reader fills the whole rectangle up to the last cell, so one far-off cell could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(source, sum(entry.file_size for entry in archive.infolist()), len(raw))
        for entry in archive.infolist():
            if "worksheets/" not in entry.filename:
                continue
            rows, letters, tail = 0, {b"A"}, b""
            with archive.open(entry) as stream:
                while block := stream.read(2**22):
                    cells = _FILLED_CELL.findall(tail + block)
                    letters |= {column for column, _ in cells}
                    rows, tail = max(rows, *(int(row) for _, row in cells), 0), block[-200:]
                    widest = max(letters, key=lambda column: (len(column), column))
                    check_shape(source, rows, column_number(widest.decode()), MAX_SHEET_CELLS)


def _column(cells: list[Any]) -> Any:
    values = [None if cell == "" else cell for cell in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float}:
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    if kinds == {datetime.timedelta}:
        return pa.array(values, pa.duration("ms"))
    if kinds <= {datetime.date, datetime.datetime}:
        return pa.array(np.array(values, dtype="datetime64[s]"), from_pandas=True)
    return pa.array([None if value is None else cell_text(value) for value in values], pa.string())

"""A sheet's error cells, such as #REF!, which calamine gives as blanks."""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

Cell = tuple[int, int, str]  # row, column and what the sheet shows
UNCALCULATED = "#UNCALCULATED!"  # a formula that was saved without its value
_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_SUSPECT = re.compile(rb"""\bt=["']e["']|(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!<(?:\w+:)?v>[^<])""")


def error_cells(raw: bytes, position: int) -> list[Cell]:
    """Those of the sheet at `position`."""
    if not zipfile.is_zipfile(io.BytesIO(raw)) or not raw.startswith(b"PK"):
        return list(_in_xls(raw, position))
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "content.xml" in archive.namelist():
            return list(_in_ods(archive.read("content.xml"), position))
        if "xl/workbook.bin" in archive.namelist():
            return list(_in_xlsb(archive, position))
        return list(_in_xlsx(archive, position))


def column_number(letters: str) -> int:
    """A is 1."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Any) -> dict[str, str]:
    return {_local(key): value for key, value in element.attrib.items()}


def _sheet_part(archive: zipfile.ZipFile, book: str, relation: str) -> bytes:
    relations = ElementTree.fromstring(archive.read(f"xl/_rels/{book}.rels"))
    target = next(entry.attrib["Target"] for entry in relations if entry.attrib["Id"] == relation)
    return archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/"))


def _in_xlsx(archive: zipfile.ZipFile, position: int) -> Iterator[Cell]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheets = [element for element in book.iter() if _local(element.tag) == "sheet"]
    content = _sheet_part(archive, "workbook.xml", _attributes(sheets[position])["id"])
    if not _SUSPECT.search(content):  # spares parsing the usual sheet twice
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if _local(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            parts = {_local(part.tag): part.text for part in cell}
            if cell.get("t") == "e":
                yield row - 1, column - 1, parts.get("v") or "#VALUE!"
            elif "f" in parts and not parts.get("v") and cell.get("t") not in ("str", "inlineStr"):
                yield row - 1, column - 1, UNCALCULATED
        element.clear()


def _in_xls(raw: bytes, position: int) -> Iterator[Cell]:
    import xlrd

    sheet = xlrd.open_workbook(file_contents=raw, on_demand=True, logfile=io.StringIO()).sheet_by_index(
        position
    )
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield row, column, _CODES.get(sheet.cell_value(row, column), "#VALUE!")


def _in_ods(content: bytes, position: int) -> Iterator[Cell]:
    if b'value-type="error"' not in content:
        return
    tables = [element for element in ElementTree.fromstring(content).iter() if _local(element.tag) == "table"]
    row = 0
    for element in (element for element in tables[position].iter() if _local(element.tag) == "table-row"):
        rows, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        for cell in element:
            columns = int(_attributes(cell).get("number-columns-repeated", 1))
            if any(_local(key) == "value-type" and value == "error" for key, value in cell.attrib.items()):
                shown = "".join(cell.itertext()).strip() or "#VALUE!"
                yield from ((row + r, column + c, shown) for r in range(rows) for c in range(columns))
            column += columns
        row += rows


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """An xlsb part is a run of records: a type and a size, seven bits to the byte, and then the body."""
    at = 0
    while at < len(content):
        head = []
        for _ in range(2):
            number, shift = 0, 0
            while True:
                number, shift, at = number | (content[at] & 127) << shift, shift + 7, at + 1
                if content[at - 1] < 128:
                    break
            head.append(number)
        yield head[0], content[at : (at := at + head[1])]


def _in_xlsb(archive: zipfile.ZipFile, position: int) -> Iterator[Cell]:
    sheet_entry, row_header, errors = 156, 0, (3, 11)
    entry = [body for kind, body in _records(archive.read("xl/workbook.bin")) if kind == sheet_entry][
        position
    ]
    relation = entry[12 : 12 + 2 * struct.unpack_from("<I", entry, 8)[0]].decode("utf-16-le")
    row = 0
    for kind, body in _records(_sheet_part(archive, "workbook.bin", relation)):
        if kind == row_header:
            row = struct.unpack_from("<I", body)[0]
        elif kind in errors:
            yield row, struct.unpack_from("<I", body)[0], _CODES.get(body[8], "#VALUE!")

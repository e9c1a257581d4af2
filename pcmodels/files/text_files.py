"""Delimited text: CSV, TSV and their relatives."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pcmodels.errors import DataError, counted, listing
from pcmodels.files.encodings import to_utf8
from pcmodels.files.limits import check_shape
from pcmodels.files.table import HEADER_SEARCH_ROWS, Table, find_header

SEPARATORS = (",", ";", "\t", "|", " ")
CHUNK_ROWS = 50_000


def read_text(raw: bytes, source: str, wanted: Sequence[str], encoding: str | None) -> Table:
    data, note = to_utf8(raw, source, encoding)
    data = data.removesuffix(b"\x1a").replace(b"\r\r\n", b"\n")
    if not data or data.isspace():
        raise DataError(f"{source} is empty.")
    head = re.split(rb"\r\n|\r|\n", data[: 2**22], maxsplit=HEADER_SEARCH_ROWS + 20)[
        : HEADER_SEARCH_ROWS + 20
    ]
    for separator in SEPARATORS[:-1]:
        check_shape(source, 1, 1 + max(line.count(separator.encode()) for line in head))
    separator, position, header = _find_layout([line.decode(errors="ignore") for line in head], wanted)
    check_shape(source, max(data.count(b"\n"), data.count(b"\r")) - position - 1, len(header))

    notes = [note] if note else []
    # Arrow reads a quote that is never closed as one long cell, so such files take the strict way.
    regular = separator != " " and data.count(b'"') % 2 == 0 and separator.encode() + b' "' not in data
    arrays = _read_regular(data, separator, position, len(header)) if regular else None
    if arrays is None:
        header, arrays = _read_irregular(data, source, separator, position, header, notes)
    _refuse_swallowed_rows(source, header, arrays, separator, position)
    line = np.arange(len(arrays[0])) + position + 2
    return Table.of(source, header, arrays, line, separator=separator, notes=notes)


def _find_layout(lines: list[str], wanted: Sequence[str]) -> tuple[str, int, list[str]]:
    """The separator that gives the best header, the header's row, and its names."""
    candidates = []
    for separator in SEPARATORS:
        try:
            rows = list(_rows(iter(line + "\n" for line in lines), separator, strict=False))
        except csv.Error:
            continue
        position, (hits, width) = find_header(rows, wanted)
        # Names may hold spaces and commas, so what counts is that the rows below split alike.
        below = [len(row) for row in rows[position + 1 :] if any(row)]
        alike = width > 1 and sum(abs(size - len(rows[position])) <= 1 for size in below) * 2 >= len(below)
        candidates.append(((hits, alike, separator != " ", width), separator, position, rows[position]))
    if not candidates:
        return ",", 0, lines[0].split(",")
    _, separator, position, header = max(candidates, key=lambda candidate: candidate[0])
    if len(header) > 1 and header[0].startswith("#") and not any(name.startswith("#") for name in wanted):
        header[0] = header[0].removeprefix("#") or "#"
    return separator, position, header or [""]


def _rows(lines: Iterator[str], separator: str, *, strict: bool) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    elif strict:
        # A space after a closing quote is harmless, but the csv module would refuse it.
        padding = re.compile(f'" +(?={re.escape(separator)}|\r?$)')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _read_regular(data: bytes, separator: str, position: int, width: int) -> list[Any] | None:
    names = [str(column) for column in range(width)]
    lines_before = list(itertools.islice(re.finditer(rb"\r\n|\r|\n", data), position + 1))
    if len(lines_before) <= position or data.count(b'"', 0, lines_before[-1].end()) % 2:
        return None
    body = pa.py_buffer(data)[lines_before[-1].end() :]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), strings_can_be_null=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns)


def _read_irregular(
    data: bytes, source: str, separator: str, position: int, header: list[str], notes: list[str]
) -> tuple[list[str], list[Any]]:
    """Rows of unequal length, or with spaces around their quotes."""
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    for _ in itertools.islice(_rows(stream, separator, strict=False), position + 1):
        pass
    rows, number = _rows(stream, separator, strict=True), position + 1
    chunks: list[list[Any]] = []
    chunk: list[list[str]] = []
    short: list[int] = []
    width, needed = len(header), max((k + 1 for k, name in enumerate(header) if name.strip()), default=0)
    try:
        for number, row in enumerate(rows, start=position + 2):
            # R's write.table leaves the column of row names without a header.
            if (
                number == position + 2
                and len(row) == width + 1
                and row[-1].strip()
                and _has_row_names(data, separator)
            ):
                header, width, needed = ["row names", *header], width + 1, needed + 1
            if any(cell.strip() for cell in row[width:]):
                raise DataError(
                    f"{source}, row {number}: {len(row)} cells under {width} column names. "
                    f"Put quotes around any value that holds '{separator}', decimal commas too."
                )
            if len(row) < needed and any(cell.strip() for cell in row) and not row[0].startswith("#"):
                short.append(number)
            comment = len(row) < needed and bool(row) and row[0].startswith("#")
            chunk.append([""] * width if comment else (row + [""] * width)[:width])
            if len(chunk) == CHUNK_ROWS:
                chunks.append([pa.array(column, pa.string()) for column in zip(*chunk)])
                chunk = []
    except csv.Error as error:
        raise DataError(
            f"{source}, row {number + 1}: a quote is misplaced or never closed ({error})."
        ) from None
    chunks.append([pa.array([row[column] for row in chunk], pa.string()) for column in range(width)])
    if short:
        notes.append(
            f"{source}: the last cells were taken as blank in {counted(len(short), 'row')} with too few "
            f"(row {listing(short)})."
        )
    return header, [pa.chunked_array(parts) for parts in zip(*chunks)]


def _has_row_names(data: bytes, separator: str) -> bool:
    """R quotes the names in its header and the row names. A stray extra cell has neither mark."""
    first, second, *_ = [*data[: 2**20].split(b"\n", 2), b"", b""]
    return first.startswith(b'"') and re.match(rb'"\d+"' + re.escape(separator.encode()), second) is not None


def _refuse_swallowed_rows(
    source: str, header: list[str], arrays: list[Any], separator: str, position: int
) -> None:
    """Two stray quotes pair up, and the rows between them become one cell."""
    import pyarrow.compute as pc

    for name, cells in zip(header, arrays):
        broken = pc.match_substring(cells, "\n")
        if len(header) > 2 and pc.any(broken).as_py():
            swallowed = pc.and_(
                broken, pc.greater_equal(pc.count_substring(cells, separator), len(header) - 1)
            )
            pattern = rf"\n[^\n{re.escape(separator)} ]*({re.escape(separator)}[^\n ]*){{{len(header) - 1},}}"
            swallowed = pc.and_(swallowed, pc.match_substring_regex(cells, pattern))
            if pc.any(swallowed).as_py():
                row = pc.index(swallowed, True).as_py() + position + 2
                raise DataError(
                    f"{source}, row {row}, column '{name}': a quote opens here and takes in the rows below. "
                    "Remove or close it."
                )

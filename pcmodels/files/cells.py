"""Interpreting a table's cells as numbers, text, factors and ids."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pcmodels.errors import shorten
from pcmodels.files.columns import Column, number_text
from pcmodels.files.table import INVISIBLE, Declared, Table
from pcmodels.runtime.arrays import Array

MISSING = ["", ".", "NA", "N/A", "n/a", "na", "N.A.", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"]
_SPACES = " \t\r\n\xa0\u202f\u2009\u3000" + INVISIBLE
_NUMBER = (
    r"^[+-]?(([1-9]\d{{0,2}}(\{1}\d{{3}})+|\d+)(\{0}\d*)?|\{0}\d+)([eE][+-]?\d+)?$|^[+-]?(?i:inf|infinity)$"
)
_MARKS = {".": ",", ",": "."}  # each decimal mark's thousands separator
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
OPEN_UNIT = "it holds durations, whose unit is open. Divide them by the unit of time that you want"
SHEET_ERROR = re.compile(r"#(DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|UNCALCULATED!)|Err:\d{3}")
NO_ANSWER = re.compile(
    r"\b(refus\w*|declined|missing|unknown|unsure|skipped|(don.?t|do not|doesn.?t) know|no (answer|response|data)"
    r"|not (known|applicable|answered|asked|available|done|recorded|reported|stated|assessed|measured|sure)"
    r"|prefer not|inapplicable|n/a|dk)\b",
    re.I,
)


def trimmed(cells: Any) -> Any:
    """Text without stray spaces, and null where it stands for a missing value."""
    text = pc.utf8_trim(cells, _SPACES)
    return pc.if_else(pc.is_in(text, pa.array(MISSING, text.type)), pa.scalar(None, text.type), text)


def is_text(cells: Any) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def read_columns(table: Table, decimal: str | None) -> dict[str, Column]:
    """Interpret every column. One that could be read in two ways follows the others' decimal mark."""
    declared = {name: table.declared.get(name, Declared()) for name in table.cells}
    readings = {name: _read(cells, declared[name].labels, decimal) for name, cells in table.cells.items()}
    marks = {reading.mark for reading in readings.values() if reading.mark}
    columns = {}
    for name, reading in readings.items():
        column = reading.column
        if reading.with_comma is not None:
            column = _settle(reading, marks, table.separator)
        about = declared[name]
        doubt = "several columns have this name. Rename them" if name in table.repeated else about.doubt
        columns[name] = replace(
            column,
            doubt=doubt or column.doubt,
            unit=about.unit or column.unit,
            zone_unknown=about.zone_unknown,
        )
    return columns


def read_column(table: Table, name: str, decimal: str | None) -> Column:
    return read_columns(replace(table, cells={name: table.cells[name]}), decimal)[name]


def percentages(column: Column) -> Column | None:
    """The numbers of a column of text such as 35%, if that is all it holds."""
    used = column.used_levels() if column.kind == "text" else []
    if not used or not all(level.endswith("%") for level in used):
        return None
    found = _read_text(trimmed(pa.array([level[:-1] for level in used])), None)
    if found.column.categorical or found.column.missing.any() or "," in found.example:
        return None
    numbers = dict(zip(used, found.column.values))
    return Column(column.by_level(numbers.get(level, np.nan) for level in column.levels))


@dataclass(frozen=True)
class _Reading:
    column: Column
    mark: str = ""  # the decimal mark that the column proves
    with_comma: Array | None = None  # another reading, where both marks fit
    example: str = ""


def _settle(reading: _Reading, marks: set[str], separator: str | None) -> Column:
    assert reading.with_comma is not None
    if len(marks) == 1:
        mark = next(iter(marks))
    elif "," in reading.example:
        mark = "," if separator == ";" else ""
    else:
        mark = "" if separator == ";" else "."
    if mark:
        return reading.column if mark == "." else Column(reading.with_comma)
    doubt = f'\'{reading.example}\' could be a decimal or thousands. Set `decimal` to "." or ","'
    return Column(reading.column.values, doubt=doubt)


def _read(cells: Any, labels: dict[Any, str] | None, decimal: str | None) -> _Reading:
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _Reading(_factor(cells))
    if pa.types.is_temporal(kind) and not (pa.types.is_time(kind) or pa.types.is_duration(kind)):
        stamps = cells if pa.types.is_timestamp(kind) else pc.cast(cells, pa.timestamp("s"))
        if not stamps.type.tz:
            return _Reading(Column(_days(stamps), "date"))
        local = _days(pc.local_timestamp(stamps))
        return _Reading(Column(local, "date", offsets=local - _days(stamps)))
    if pa.types.is_duration(kind):
        days = _floats(pc.cast(cells, pa.int64())) / (86400 * _PER_SECOND[kind.unit])
        return _Reading(Column(days, doubt=OPEN_UNIT, unit="days"))
    numeric = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_boolean,
        pa.types.is_decimal,
        pa.types.is_null,
    )
    if any(test(kind) for test in numeric):
        return _Reading(_labelled(_floats(cells), labels) if labels else Column(_floats(cells)))
    if not is_text(cells):
        cells = pa.array([None if value is None else str(value) for value in cells.to_pylist()], pa.string())
    return _read_text(trimmed(cells), decimal)


def _days(stamps: Any) -> Array:
    return (
        _floats(pc.cast(pc.cast(stamps, pa.timestamp("s", stamps.type.tz), safe=False), pa.int64())) / 86400
    )


def _floats(cells: Any) -> Array:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False), dtype=float)


def _read_text(text: Any, decimal: str | None) -> _Reading:
    # Ordinary text fails on its first cells, which spares a pass over all of them.
    for cells in (text.slice(0, 1000), text):
        tidy = _without_digit_groups(cells)
        fits = {mark: pc.match_substring_regex(tidy, _NUMBER.format(mark, _MARKS[mark])) for mark in _MARKS}
        marks = [
            mark for mark in _MARKS if decimal in (None, mark) and pc.all(fits[mark], min_count=0).as_py()
        ]
        if not marks:
            doubt = ""
            if pc.all(pc.or_(*fits.values()), min_count=0).as_py() and _only_numbers(text):
                odd = pc.filter(tidy, pc.invert(fits[decimal or "."]))[0].as_py()
                doubt = f"'{shorten(odd)}' does not use the decimal mark of the other numbers. Use one mark throughout"
            return _Reading(_text(text, doubt))
        if cells is not text and (plain := _read_plain_numbers(text, marks)) is not None:
            return plain
    values = {mark: _parse(tidy, mark) for mark in marks}
    if len(marks) == 1:
        return _Reading(Column(values[marks[0]]), marks[0])
    differ = np.flatnonzero(np.nan_to_num(values["."]) != np.nan_to_num(values[","]))
    if not len(differ):
        return _Reading(Column(values["."]))
    return _Reading(Column(values["."]), "", values[","], tidy[int(differ[0])].as_py())


def _read_plain_numbers(text: Any, marks: list[str]) -> _Reading | None:
    """The usual case, without the patterns: whole numbers, or points that the first cells show to be decimal."""
    has_points = pc.any(pc.match_substring(text, ".")).as_py()
    if has_points and marks != ["."]:
        return None
    try:
        return _Reading(Column(_floats(text)), "." if has_points else "")
    except pa.ArrowInvalid:
        return None


def _only_numbers(text: Any) -> bool:
    return bool(pc.all(_looks_numeric(text), min_count=0).as_py())


def _looks_numeric(text: Any) -> Any:
    pattern = "|".join(_NUMBER.format(mark, group) for mark, group in _MARKS.items())
    return pc.match_substring_regex(_without_digit_groups(text), pattern)


def numeric_levels(levels: tuple[str, ...]) -> Array:
    """Which levels are written like numbers."""
    return np.array(_looks_numeric(pa.array(levels, pa.string())).to_pylist(), dtype=bool)


def _without_digit_groups(text: Any) -> Any:
    """With plain digits and minus signs, and without spaces or apostrophes between thousands."""
    if not pc.any(pc.match_substring_regex(text, "[\u2212 '\u2019\xa0\u202f\uff0b-\uff19]")).as_py():
        return text
    full_width = pc.match_substring_regex(text, "^[\uff0b-\uff19\\d.,+-]+$")
    text = pc.if_else(full_width, pc.utf8_normalize(text, "NFKC"), text)
    text = pc.replace_substring(text, "\u2212", "-")
    grouped = pc.match_substring_regex(text, "^[+-]?\\d{1,3}([ '\u2019\xa0\u202f]\\d{3})+([.,]\\d+)?$")
    return pc.if_else(grouped, pc.replace_substring_regex(text, "[ '\u2019\xa0\u202f]", ""), text)


def _parse(text: Any, mark: str) -> Array:
    plain = pc.replace_substring(text, _MARKS[mark], "")
    return _floats(pc.replace_substring(plain, ",", ".") if mark == "," else plain)


def encode(text: Any) -> tuple[Any, Array]:
    """The distinct values, and each row's position among them, or -1."""
    distinct = pc.drop_null(pc.unique(text))
    return distinct, pc.fill_null(pc.index_in(text, distinct), -1).to_numpy(zero_copy_only=False)


def _text(text: Any, doubt: str = "") -> Column:
    distinct, position = encode(text)
    if len(distinct) <= 12:
        words = [word.casefold() for word in distinct.to_pylist()]
        if set(words) <= {"true", "false"}:
            return Column(np.append([float(word == "true") for word in words], np.nan)[position])
        if set(words) <= {"yes", "no"}:  # "no" is the reference level in any mix of capitals
            levels = tuple(
                min((w for w in distinct.to_pylist() if w.casefold() == k), default=k) for k in ("no", "yes")
            )
            return Column(
                np.append([float(word == "yes") for word in words], np.nan)[position], "text", levels
            )
    if not pc.all(pc.string_is_ascii(distinct), min_count=0).as_py():
        distinct, merged = encode(_composed(distinct))
        position = np.append(merged, -1)[position]
    order = pc.sort_indices(distinct).to_numpy()
    rank = np.append(np.argsort(order).astype(float), np.nan)
    return Column(rank[position], "text", tuple(distinct.take(order).to_pylist()), doubt=doubt)


def _composed(text: Any) -> Any:
    """With one spelling of each accent. Older versions of Arrow take accents apart when asked to join them."""
    return pa.array([cell and unicodedata.normalize("NFC", cell) for cell in text.to_pylist()], pa.string())


def _factor(cells: Any) -> Column:
    whole = cells.unify_dictionaries().combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    names = trimmed(pc.cast(whole.dictionary, pa.string()))
    distinct, merged = encode(names)
    position = np.append(merged, -1)[pc.fill_null(pc.cast(whole.indices, pa.int64()), -1).to_numpy()]
    return Column(np.where(position < 0, np.nan, position), "factor", tuple(distinct.to_pylist()))


def _labelled(values: Array, labels: dict[Any, str]) -> Column:
    """A factor if every value has a label. If only some have, those may be codes for missing."""
    codes = np.unique(values[~np.isnan(values)])
    names = [str(labels[code]).strip() for code in codes.tolist() if code in labels]
    if len(names) < len(codes) or len(set(names)) < len(names):
        return Column(values, doubt=_doubt_of_labels(codes.tolist(), labels))
    position = np.where(np.isnan(values), np.nan, np.searchsorted(codes, values))
    return Column(position, "factor", tuple(names), tuple(codes.tolist()))


def _doubt_of_labels(codes: list[float], labels: dict[Any, str]) -> str:
    """The labelled ends of a scale, such as 0 = none and 10 = worst, are values like any other."""
    plain = [code for code in codes if code not in labels]
    labelled = [code for code in codes if code in labels]
    ends_of_scale = len(labelled) > 1 and bool(plain) and labelled[0] < plain[0] and labelled[0] >= 0

    def is_code(code: float) -> bool:
        if NO_ANSWER.search(str(labels[code])):
            return True
        if not plain or plain[0] < code < plain[-1]:
            return False
        if code < 0:
            return plain[0] >= 0 or len(labelled) == 1
        nines = re.fullmatch(r"9+\d|88+|77+", number_text(code)) is not None
        return code > plain[-1] and (nines or (code >= 9 and not ends_of_scale and labelled[0] >= 0))

    special = [code for code in labelled if is_code(code)]
    return labelled_codes_doubt({code: str(labels[code]) for code in special}) if special else ""


def labelled_codes_doubt(labels: dict[float, str]) -> str:
    named = " and ".join(
        f"{number_text(code)} is labelled '{shorten(text)}'" for code, text in labels.items()
    )
    codes = ", ".join(map(number_text, labels))
    return (
        f"{named}, among numbers. If that means missing, list [{codes}] for this column under `na_values`; "
        "if it is a true value, remove the label"
    )


def read_ids(cells: Any) -> Any:
    """Ids as text, so that 007 and 7 stay apart. Whole numbers lose the '.0' that some exports add."""
    if pa.types.is_dictionary(cells.type):
        cells = pc.cast(cells, cells.type.value_type)
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), pa.scalar(None, cells.type), cells)
        try:
            cells = pc.cast(cells, pa.int64())
        except pa.ArrowInvalid:
            cells = pc.cast(cells, pa.string())
    text = trimmed(pc.cast(cells, pa.string()))
    if pc.all(pc.match_substring_regex(text, r"^\d+[.,]00?$")).as_py():
        text = pc.replace_substring_regex(text, r"[.,]0+$", "")
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    full_width = pc.match_substring_regex(text, "^[\uff10-\uff19\\d]+$")
    return _composed(pc.if_else(full_width, pc.utf8_normalize(text, "NFKC"), text))


def in_natural_order(ids: Any) -> Any:
    """Distinct ids, with 2 before 10 whether they came as numbers or as text."""
    keys = pa.table({"length": pc.utf8_length(ids), "text": ids})
    return ids.take(pc.sort_indices(keys, [("length", "ascending"), ("text", "ascending")]))

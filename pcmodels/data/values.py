"""Reading a column as numbers, or as one value for each subject, and reporting what prevents it."""

import re

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.columns import Column
from pcmodels.data.problems import Problems
from pcmodels.data.study import Rows
from pcmodels.errors import counted, listing

MISSING_ADVICE = "Fill them in, or set `missing: drop` on the dataset."
_RANGE = re.compile(r"[<>\u2264\u2265]=?\s*[\d.]+|[\d.]+\s*\+|[\d.]+\s*(-|\u2013|to)\s*[\d.]+")
MOST_BANDS = 12


def dropped_note(name: str, ids: Array) -> str:
    return f"Dropped {counted(len(ids), 'subject')} with a missing '{name}': {listing(ids, 1000)}."


def check_doubt(rows: Rows, name: str, column: Column, problems: Problems) -> bool:
    if column.doubt:
        problems.add(f"{rows.source}, column '{name}': {column.doubt}.")
    return bool(column.doubt)


def numbers(rows: Rows, name: str, column: Column, problems: Problems) -> Array:
    """The column as floats. A cell that is reported here comes back as infinity, and a blank as NaN."""
    unreadable = np.where(column.missing, np.nan, np.inf)
    if check_doubt(rows, name, column, problems):
        return unreadable
    if column.kind == "date":
        problems.add(f"{rows.source}, column '{name}': it holds dates where numbers are needed.")
        return unreadable
    if column.codes:
        return column.by_level(column.codes)
    if column.categorical:
        values = column.by_level(map(_plain_number, column.levels))
        advice = "Correct them, or leave them blank if unknown."
        stray = np.isinf(values) & ~_numeric_cells(column) if column.kind == "text" else np.isinf(values)
        problems.check(rows, name, stray, "text where a number is needed", advice, column.show)
        return values
    problems.check(
        rows, name, np.isinf(column.values), "values that are not finite", "Correct them.", column.show
    )
    return np.where(np.isinf(column.values), np.inf, column.values)


def _plain_number(text: str) -> float:
    return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else np.inf


def _numeric_cells(column: Column) -> Array:
    from pcmodels.data.cells import numeric_levels

    return column.by_level(numeric_levels(column.levels), missing=False)


def holds_stray_text(column: Column) -> bool:
    """Whether text is really a number column with a few bad cells. Bands such as 0, 1-2, 3+ are a factor."""
    if column.kind != "text":
        return False
    numeric = _numeric_cells(column)
    words = [column.levels[int(level)] for level in np.unique(column.values[~numeric & ~column.missing])]
    if len(column.levels) <= MOST_BANDS and all(_RANGE.fullmatch(word) for word in words):
        return False
    return bool(2 * numeric.sum() >= (~column.missing).sum() or 2 * len(words) <= len(column.levels))


def given_once(rows: Rows, values: Array, n: int) -> bool:
    """Whether no subject has two values, as when REDCap puts baseline data on one row only."""
    return bool(np.bincount(rows.subject[~np.isnan(values)], minlength=n).max(initial=0) <= 1)


def one_per_subject(rows: Rows, values: Array, n: int) -> tuple[Array, Array, Array]:
    """Each subject's value; the rows that contradict it; and the rows whose blank makes it missing."""
    blank = np.isnan(values)
    present = np.flatnonzero(~blank)[::-1]
    first = np.full(n, np.nan)
    first[rows.subject[present]] = values[present]
    differs = np.isfinite(values) & np.isfinite(first[rows.subject]) & (values != first[rows.subject])
    if blank.any() and given_once(rows, values, n):
        blank &= np.isnan(first[rows.subject])
    first[rows.subject[blank]] = np.nan
    return first, differs, blank

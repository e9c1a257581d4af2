"""A table as it was read, before any cell is interpreted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from pcmodels.errors import DataError
from pcmodels.files.columns import number_text, plain_name
from pcmodels.files.limits import check_shape
from pcmodels.runtime.arrays import Array

HEADER_SEARCH_ROWS = 100
INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"


@dataclass(frozen=True)
class Declared:
    """What a file says of a column, beyond its cells."""

    labels: dict[Any, str] = field(default_factory=dict)  # of values
    unit: str = ""  # of durations
    zone_unknown: bool = False  # instants, shown in whatever time zone their reader is in
    doubt: str = ""  # why the column cannot be used


@dataclass(eq=False)
class Table:
    source: str
    cells: dict[str, Any]  # Arrow arrays
    line: Array  # each row's number, as a spreadsheet would show it
    separator: str | None = None
    declared: dict[str, Declared] = field(default_factory=dict)
    repeated: set[str] = field(default_factory=set)  # names that head more than one column
    notes: list[str] = field(default_factory=list)
    aside: "Table | None" = None  # further columns, held once for all the rows that share a line

    @classmethod
    def of(
        cls, source: str, names: Sequence[object], arrays: Sequence[Any], line: Array, **rest: Any
    ) -> "Table":
        check_shape(source, len(line), len(names))
        headers = [clean_header(name) or f"column {position}" for position, name in enumerate(names, start=1)]
        repeated = {name for name, count in Counter(headers).items() if count > 1}
        declared = {clean_header(name): about for name, about in rest.pop("declared", {}).items()}
        return cls(source, dict(zip(headers, arrays)), line, repeated=repeated, declared=declared, **rest)

    def take(self, rows: Array) -> "Table":
        cells = {name: values.take(pa.array(rows)) for name, values in self.cells.items()}
        return replace(self, cells=cells, line=self.line[rows])


def clean_header(name: object) -> str:
    text = number_text(name) if isinstance(name, float) else str(name)
    return " ".join(text.strip(INVISIBLE).split())


def find_header(rows: Sequence[Sequence[object]], wanted: Sequence[str]) -> tuple[int, tuple[int, int]]:
    """The header's position below any title rows, and a score: wanted names found, then width.

    It is the first row with the most wanted names. Without any, it is the first as full as most rows.
    """
    names = {plain_name(name) for name in wanted}
    filled = [[clean_header(cell) for cell in row if clean_header(cell)] for row in rows[:HEADER_SEARCH_ROWS]]
    hits = [len(names & {plain_name(cell) for cell in row}) for row in filled]
    if max(hits, default=0):
        position = hits.index(max(hits))
        return position, (hits[position], len(filled[position]))
    widths = Counter(len(row) for row in filled if row)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    return next((k for k, row in enumerate(filled) if len(row) >= usual), 0), (0, usual)


def from_frame(frame: Any, source: str, **rest: Any) -> Table:
    import pandas as pd

    if isinstance(frame, dict):
        frame = pd.DataFrame({name: np.atleast_1d(v) if np.ndim(v) == 0 else v for name, v in frame.items()})
    elif hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"{source} must be a data frame, not {type(frame).__name__}. For files, use read_study."
        )
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    arrays = [to_arrow(frame.iloc[:, position]) for position in range(frame.shape[1])]
    return Table.of(source, list(frame.columns), arrays, np.arange(1, len(frame) + 1), **rest)


def to_arrow(values: Any) -> Any:
    """Cells of one type stay as they are, and mixed cells become text."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        import pandas as pd

        return pa.array(
            [None if pd.isna(value) is True else cell_text(value) for value in values], pa.string()
        )


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(float(value))
    return str(value)

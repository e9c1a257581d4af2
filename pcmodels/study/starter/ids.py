"""Which column is the subject's id, and which file has a row per subject."""

from collections.abc import Mapping

import numpy as np

from pcmodels.files.columns import Column, find_name, plain_name
from pcmodels.files.table import Table
from pcmodels.runtime.arrays import Array, first_of_group
from pcmodels.study.starter.names import suggests
from pcmodels.study.starter.survey import distinct, is_whole, share

FEWEST_UNNAMED = 5


def possible_ids(columns: Mapping[str, Column]) -> list[str]:
    return [name for name, c in columns.items() if (c.categorical or is_whole(c)) and share(c.missing) < 0.1]


def find_ids(tables: list[Table], columns: list[dict[str, Column]]) -> list[str]:
    """The one id that the files settle, or those between which they leave a choice."""
    longest = max(range(len(tables)), key=lambda k: len(tables[k].line))
    table, own = tables[longest], columns[longest]
    if any(plain_name(name).startswith(("redcap ", "repeat instrument")) for name in table.cells):
        return [next(iter(table.cells))]
    shared = [name for name in possible_ids(own) if all(find_name(name, other, "") for other in columns)]
    named = [name for name in shared if suggests(name, "id") and distinct(own[name].values) > 1]
    if len(tables) > 1:
        keys = [
            name
            for name in shared
            if any(_is_key(other[find_name(name, other, "") or name]) for other in columns)
        ]
        found = [name for name in keys if name in named] or keys
    else:
        repeating = [name for name in named if not _is_key(own[name])]
        found = repeating or _by_shape(own, shared, len(table.line)) * (not named) or named
    return _different(own, found)


def _is_key(column: Column) -> bool:
    return distinct(column.values) == int((~column.missing).sum())


def _by_shape(columns: Mapping[str, Column], names: list[str], rows: int) -> list[str]:
    """Runs of rows within each of which a time rises, and between which it starts again."""
    clocks = [name for name, column in columns.items() if suggests(name, "time") and not column.categorical]
    found = []
    for name in (name for name in names if name not in clocks):
        first = first_of_group(columns[name].values)
        if FEWEST_UNNAMED <= first.sum() == distinct(columns[name].values) <= rows / 2:
            found += [name] * any(_rises_within(columns[clock].values, first) for clock in clocks)
    return found


def _rises_within(times: Array, first: Array) -> bool:
    rises = np.diff(times) > 0
    return bool(rises[~first[1:]].all()) and share(rises[first[1:]]) < 0.5


def _different(columns: Mapping[str, Column], names: list[str]) -> list[str]:
    """The first of those that split the rows alike."""
    kept: list[str] = []
    for name in names:
        values = np.nan_to_num(columns[name].values, nan=-1)
        pairs = (np.column_stack([values, np.nan_to_num(columns[other].values, nan=-1)]) for other in kept)
        if not any(len(np.unique(p, axis=0)) == distinct(p[:, 0]) == distinct(p[:, 1]) for p in pairs):
            kept.append(name)
    return kept

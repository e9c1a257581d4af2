"""A study made ready for one analysis."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcmodels.design.design import Design
from pcmodels.design.formula import design_matrix, lone_terms
from pcmodels.errors import DataError, listing
from pcmodels.files.columns import Column, number_text
from pcmodels.files.limits import MAX_LEVELS
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.runtime.bundles import prefixed, under
from pcmodels.study.problems import Problems
from pcmodels.study.rows import Rows
from pcmodels.study.values import numbers

MOST_PROFILES = 6


@dataclass(frozen=True, eq=False)
class Coding:
    """The formulas and the columns that they were applied to, from which new data can be coded alike."""

    formulas: dict[str, str]  # right-hand sides
    columns: dict[str, Column]  # a value for each spell

    def matrix(
        self, rows: int, new: dict[str, Column] | None = None
    ) -> tuple[Array, list[str], dict[str, list[int]]]:
        """All formulas' terms, each once, and which of them belong to each formula."""
        values: dict[str, Array] = {}
        members = {}
        for key, right in self.formulas.items():
            x, terms = design_matrix(right, self.columns, rows, new)
            values |= dict(zip(terms, x.T))
            members[key] = [list(values).index(term) for term in terms]
        return (
            (np.column_stack(list(values.values())) if values else np.zeros((rows, 0))),
            list(values),
            members,
        )

    def profiles(self) -> tuple[list[tuple[str, str]], Array]:
        """Typical subjects who differ in the first covariate: its name and their values of it, and their terms.

        The other covariates are at their medians or commonest levels.
        """
        if not self.columns:
            return [("", "All")], np.zeros((1, 0))
        name, first = next(iter(self.columns.items()))
        values, counts = np.unique(first.values, return_counts=True)
        if first.categorical or len(values) <= 4:
            values = np.sort(values[np.argsort(-counts, kind="stable")[:MOST_PROFILES]])
        else:
            values = np.unique(np.quantile(first.values, [0.1, 0.5, 0.9], method="nearest"))
        new = {
            key: replace(column, values=np.full(len(values), _typical(column)))
            for key, column in self.columns.items()
        }
        new[name] = replace(first, values=values)
        shown = [first.levels[int(value)] if first.categorical else f"{value:.4g}" for value in values]
        return [(name, text) for text in shown], self.matrix(len(values), new)[0]

    def contrasts(self, terms: list[str]) -> dict[str, dict[str, str]]:
        """For each term that can be read alone: its covariate, and the level and reference that it compares.

        A term of an interaction or a spline cannot, nor can another term of the same covariate.
        """
        found: dict[str, dict[str, str]] = {}
        for key, names in lone_terms(self.formulas["response"]).items():
            column = self.columns[names[0]]
            levels = column.levels or tuple(map(number_text, np.unique(column.values)[: MAX_LEVELS + 1]))
            dummies = [term for term in terms if term.startswith(f"{key}[T.")]
            named = [term[len(key) + 3 : -1] for term in dummies]
            reference = [level for level in levels if level not in named]
            if dummies and len(reference) == 1:
                found |= {
                    t: {"name": names[0], "level": level, "reference": reference[0]}
                    for t, level in zip(dummies, named)
                }
            elif key in terms:
                binary = key == names[0] and levels == ("0", "1")
                found[key] = {"name": key} | ({"level": "1", "reference": "0"} if binary else {})
        return found

    def encode(self, new_data: Any) -> Array:
        from pcmodels.files.cells import read_columns
        from pcmodels.files.table import from_frame

        if new_data is None:
            if self.columns:
                raise DataError(f"Give `new_data` with the columns {listing(self.columns)}.")
            return np.zeros((1, 0))
        table = from_frame(new_data, "new_data")
        rows = Rows(table.source, table.line, np.full(len(table.line), -1), read_columns(table, None))
        problems = Problems()
        new = {name: _like(rows, name, fitted, problems) for name, fitted in self.columns.items()}
        problems.raise_any()
        x, terms, _ = self.matrix(len(rows), new)
        for term, values in zip(terms, x.T):
            problems.check(rows, term, ~np.isfinite(values), "values that are not finite", "Correct them.")
        problems.raise_any()
        return x


def _typical(column: Column) -> float:
    if column.categorical:
        return float(np.bincount(column.values.astype(int)).argmax())
    return float(np.quantile(column.values, 0.5, method="nearest"))


def _like(rows: Rows, name: str, fitted: Column, problems: Problems) -> Column:
    column = rows.find(name)
    if column is None:
        problems.add(f"new_data has no column '{name}', which the formula uses.")
        return fitted
    problems.check(rows, name, column.missing, "missing values", "Fill them in.")
    if not fitted.categorical:
        return Column(numbers(rows, name, column, problems))
    if not column.categorical:
        distinct, position = np.unique(column.values, return_inverse=True)
        column = Column(np.where(column.missing, np.nan, position), "text", tuple(map(number_text, distinct)))
    values = column.in_levels_of(fitted)
    advice = f"The fit knows {listing(fitted.levels, 20)}."
    problems.check(rows, name, np.isinf(values), "levels that the fit has not seen", advice, column.show)
    return Column(values, "factor", fitted.levels)


@dataclass(frozen=True, eq=False)
class Prepared:
    design: Design
    coding: Coding
    ids: Array
    notes: list[str]
    time_unit: str | None

    def to_bundle(self) -> tuple[Arrays, dict[str, Any]]:
        arrays, header = self.design.to_bundle()
        columns = self.coding.columns
        arrays |= prefixed("column", {str(k): column.values for k, column in enumerate(columns.values())})
        arrays["ids"] = np.frombuffer(json.dumps(self.ids.tolist()).encode(), dtype=np.uint8)
        layouts = {name: column.layout() for name, column in columns.items()}
        rest = {
            "formulas": self.coding.formulas,
            "columns": layouts,
            "notes": self.notes,
            "time_unit": self.time_unit,
        }
        return arrays, header | rest

    @classmethod
    def from_bundle(cls, arrays: Arrays, header: dict[str, Any]) -> "Prepared":
        values = under("column", arrays)
        layouts = header["columns"].items()
        columns = {name: Column.restore(values[str(k)], layout) for k, (name, layout) in enumerate(layouts)}
        ids = np.array(json.loads(arrays["ids"].tobytes()), dtype=object)
        coding = Coding(header["formulas"], columns)
        return cls(Design.from_bundle(arrays, header), coding, ids, header["notes"], header["time_unit"])

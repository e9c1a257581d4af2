"""Coding for a response whose terms are read at the visits, where time is a column like any other."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from pcmodels.design.coding import Coded, Coding
from pcmodels.design.design import Design
from pcmodels.design.formulas.time_terms import period_indicators, time_terms
from pcmodels.design.profiles import Profiles
from pcmodels.files.columns import Column
from pcmodels.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class VisitCoding(Coding):
    """`columns` and `fitted_times` have a value for each visit."""

    fixed: dict[str, Column] = field(
        default_factory=dict
    )  # those that never change, with a value for each subject

    def _with_time(self, columns: dict[str, Column], times: Array) -> dict[str, Column]:
        return columns | ({self.time_name: Column(times)} if self.time_name else {})

    def matrix(self, start: Array, new: dict[str, Column] | None = None, times: Array | None = None) -> Coded:
        times = np.full(len(start), self.fitted_times[0]) if times is None else times
        before, plain = (
            np.nextafter(times, -np.inf),
            Coding(self.formulas, self._with_time(self.columns, self.fitted_times)),
        )
        coded = plain.matrix(before, None if new is None else self._with_time(new, times))
        # With no baseline to hold them, the later periods get levels of their own.
        periods = period_indicators(time_terms(self.formulas["response"], None), before).values()
        later = {name: values for each in periods for name, values in list(each.items())[1:]}
        return coded._replace(x=np.column_stack([coded.x, *later.values()]), terms=[*coded.terms, *later])

    def terms_at(self, new: dict[str, Column], rows: int, time: float) -> tuple[Array, list[str]]:
        inside = np.clip(time, self.fitted_times.min(), self.fitted_times.max()) if self.time_name else time
        coded = self.matrix(np.zeros(rows), new, np.full(rows, inside))
        return coded.x, coded.terms

    def offset(self, rows: int, new: dict[str, Column] | None = None, times: Array | None = None) -> Array:
        times = np.full(rows, self.fitted_times[0]) if times is None else times
        return super().offset(rows, self._with_time(self.columns if new is None else new, times))

    def profiles(self, new: dict[str, Column], rows: int, strata: Array | str) -> Profiles:
        @functools.lru_cache(maxsize=1)
        def at(given: tuple[float, ...]) -> tuple[Array, Array]:
            """Functions of time are unknown outside the times of the visits."""
            times = np.tile(given, rows)
            inside = (
                np.clip(times, self.fitted_times.min(), self.fitted_times.max()) if self.time_name else times
            )
            columns = {name: own.take(np.repeat(np.arange(rows), len(given))) for name, own in new.items()}
            x, offset = self.matrix(inside, columns, inside).x, self.offset(len(times), columns, inside)
            return x.reshape(rows, len(given), x.shape[1]), np.where(inside == times, offset, np.nan).reshape(
                rows, -1
            )

        x, none = self.matrix(np.zeros(rows), new).x[None], np.zeros(rows, dtype=np.int64)
        return Profiles(x, self.offset(rows, new), none, at_times=lambda times: at(tuple(times)))

    def owners(self, design: Design) -> Array:
        return design.subject

    def at_entry(self, design: Design) -> dict[str, Column]:
        """A column that is not fixed has its value at the first visit, and none for a subject who had no visit."""
        first = np.minimum(np.searchsorted(design.subject, np.arange(design.n)), len(design.subject) - 1)
        is_seen = design.subject[first] == np.arange(design.n)
        return {
            name: self.fixed.get(name)
            or replace(column, values=np.where(is_seen, column.values[first], np.nan))
            for name, column in self.columns.items()
        }

    def of_subjects(self, design: Design) -> dict[str, Column]:
        return self.fixed

"""The shape of a table: what varies within subjects, and what only their last rows hold."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcmodels.files import dates
from pcmodels.files.cells import read_columns
from pcmodels.files.columns import Column
from pcmodels.files.table import Table
from pcmodels.runtime.arrays import Array, first_of_group, last_of_group, start_of_group
from pcmodels.study.flags import only_says_yes, read_flag
from pcmodels.study.starter.names import suggests

MOST_CODES = 6


def usable_columns(table: Table) -> dict[str, Column]:
    """With dates as dates, and without empty columns or REDCap's own."""
    columns = {}
    for name, column in read_columns(table, None).items():
        if column.missing.all() or suggests(name, "form"):
            continue
        if dates.is_date_text(text := dates.as_date_text(column)):
            order = next(iter(dates.possible_orders([text])[0]), "ymd")
            days = dates.to_days(text, order)
            column = Column(np.where(np.isinf(days), np.nan, days), "date")
        if column.missing.any() and only_says_yes(column):
            column = Column(1.0 - column.missing, doubt="a flag, whose blanks a covariate could not have")
        columns[name] = column
    return columns


def distinct(values: Array) -> int:
    return len(np.unique(values[~np.isnan(values)]))


def share(marked: Array) -> float:
    return float(marked.mean()) if len(marked) else 0.0


def is_whole(column: Column) -> bool:
    values = column.values[~column.missing]
    return column.kind == "number" and bool(((values >= 0) & (values == np.round(values))).all())


def is_yes_or_no(column: Column) -> bool:
    return column.kind != "date" and not np.isinf(read_flag(column, None)).any()


def is_coded(column: Column) -> bool:
    return (column.categorical or is_whole(column)) and distinct(column.values) <= MOST_CODES


@dataclass(frozen=True, eq=False)
class Survey:
    """Rows in order of subject, and within a subject as in the file until `by_time` sorts them."""

    columns: dict[str, Column]
    subject: Array
    final: Array  # the rows at each subject's last time

    @classmethod
    def of(cls, columns: dict[str, Column], subject: Array) -> "Survey":
        order = np.flatnonzero(subject >= 0)
        order = order[np.argsort(subject[order], kind="stable")]
        return cls(
            {name: c.take(order) for name, c in columns.items()},
            subject[order],
            last_of_group(subject[order]),
        )

    def by_time(self, time: str, start: str | None = None) -> "Survey":
        """The dated rows."""
        times = self[time]
        order = np.lexsort((self[start or time], times, self.subject))
        order = order[~np.isnan(times[order])]
        subject, times = self.subject[order], times[order]
        latest = times[last_of_group(subject)][np.cumsum(first_of_group(subject)) - 1]
        columns = {name: column.take(order) for name, column in self.columns.items()}
        return replace(self, columns=columns, subject=subject, final=times == latest)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name].values

    @cached_property
    def later(self) -> Array:
        """The rows that follow another of their subject."""
        return ~first_of_group(self.subject)

    def steps(self, name: str) -> Array:
        """The changes between a subject's successive values."""
        given = np.isfinite(self[name])
        return np.asarray(np.diff(self[name][given])[np.diff(self.subject[given]) == 0])

    @cached_property
    def varying(self) -> list[str]:
        return [name for name in self.columns if self.steps(name).any()]

    def numbers_the_rows(self, name: str) -> bool:
        """1, 2, 3 for each subject, if now and then with one left out."""
        given = ~np.isnan(self[name])
        subject, values = self.subject[given], self[name][given]
        position = np.arange(len(subject)) - start_of_group(subject)
        ordered = values[np.lexsort((values, subject))]
        return is_whole(self.columns[name]) and max(share(ordered == position + k) for k in (0, 1)) >= 0.8

    def closing_codes(self, name: str) -> Array:
        """The rows whose code is found at subjects' last times only."""
        values = np.nan_to_num(self[name], nan=np.inf)
        return np.asarray(self.final & ~np.isin(values, values[~self.final]))

    def closes_subjects(self, name: str) -> bool:
        """Whether nearly every subject has a closing row."""
        closed = np.unique(self.subject[self.closing_codes(name)])
        return not self.final.all() and len(closed) >= 0.9 * len(np.unique(self.subject))

    def yes_only_at_the_end(self, name: str) -> bool:
        yes = read_flag(self.columns[name], None) == 1
        return is_yes_or_no(self.columns[name]) and bool(yes.any() and not yes[~self.final].any())

    def per_subject(self, values: Array, n: int) -> Array:
        """Each subject's last value that is not blank."""
        found, given = np.full(n, np.nan), ~np.isnan(values)
        found[self.subject[given]] = values[given]
        return found

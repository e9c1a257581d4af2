"""Assembling and checking a study."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data import checks
from pcmodels.data.clock import Clock, Place
from pcmodels.data.columns import Column, number_text
from pcmodels.data.covariates import find_covariate
from pcmodels.data.flags import read_flag
from pcmodels.data.linking import case_twins, changes_time, link, require_columns, wanted_columns
from pcmodels.data.problems import Problems
from pcmodels.data.readers import read_table
from pcmodels.data.spec import Dataset, Flag, Layout, check_roles
from pcmodels.data.study import Rows, Study
from pcmodels.data.table import Table, from_frame
from pcmodels.data.values import (
    MISSING_ADVICE,
    check_doubt,
    dropped_note,
    given_once,
    numbers,
    one_per_subject,
)
from pcmodels.errors import DataError, listing


def study_from_frames(frames: Mapping[str, Any], keys: Mapping[str, Any]) -> Study:
    layout = Layout.checked(keys)
    check_roles(layout, set(frames))
    return Assembly(
        {role: from_frame(frame, f"the {role} table") for role, frame in frames.items()}, layout
    ).study()


def study_from_files(dataset: Dataset, covariates: Iterable[tuple[str, bool]] = ()) -> Study:
    """If the data have problems, those of `covariates` (name, declared a factor) are listed with them."""
    tables, problems = {}, Problems()
    for role, source in dataset.sources().items():
        try:
            tables[role] = read_table(source, wanted_columns(dataset, role), dataset.encoding)
        except DataError as error:
            problems.add(str(error))
    problems.raise_any()
    return Assembly(tables, dataset).study(covariates)


class Assembly:
    """Throughout, NaN stands for a blank and infinity for a cell that has been reported."""

    def __init__(self, tables: dict[str, Table], layout: Layout) -> None:
        self.layout, self.problems = layout, Problems()
        self.kind: Literal["visits", "events"] = "visits" if "visits" in tables else "events"
        self.notes = [note for table in tables.values() for note in table.notes]
        require_columns(tables, layout, self.kind)
        self.ids, linked = link(tables, layout, self.kind, self.problems)
        self.n = len(self.ids)
        self.rows, self.subjects, self.changes = (
            linked.pop(self.kind),
            linked.get("subjects"),
            linked.get("changes"),
        )
        self.dropped: dict[str, Array] = {}
        origin = self.place(layout.origin) if layout.origin else None
        self.clock = Clock(layout, self.time_places(), origin, self.n, self.problems)
        if layout.origin and self.clock.origin is not None:
            self.dropped[layout.origin] = np.isnan(self.clock.origin)

    def study(self, covariates: Iterable[tuple[str, bool]] = ()) -> Study:
        self.read_times()
        self.read_counts() if self.kind == "visits" else self.read_events()
        self.check_times()
        self.read_changes()
        followup = self.read_followup()
        layout = self.layout
        study = Study(
            self.kind,
            self.ids,
            followup,
            self.read_terminal() == 1,
            self.rows,
            None
            if self.subjects is None
            else self.subjects.take(np.argsort(self.subjects.subject, kind="stable")),
            self.changes,
            layout.time_unit,
            _drop_missing=layout.missing == "drop",
            _reference=dict(layout.reference),
        )
        if self.problems.found:
            for name, is_factor in covariates:
                find_covariate(study, name, is_factor, self.problems)
        self.problems.raise_any()
        if twins := case_twins(self.ids):
            self.notes.append(f"Ids that differ only in case are different subjects: {listing(twins)}.")
        kept = np.ones(self.n, dtype=bool)
        for name, lacking in self.dropped.items():
            if (lacking & kept).any():
                self.notes.append(dropped_note(name, self.ids[lacking & kept]))
                kept &= ~lacking
        if not kept.any():
            raise DataError("No subject is left. " + " ".join(self.notes))
        return replace(study if kept.all() else study._keep(kept), notes=tuple(self.notes))

    def place(self, name: str) -> Place:
        """A subject's column is in the subjects table, or else repeats on the rows."""
        in_subjects = self.subjects is not None and self.subjects.find(name) is not None
        return (self.subjects if in_subjects and self.subjects is not None else self.rows), name

    def time_places(self) -> list[Place]:
        layout = self.layout
        places = [(self.rows, name) for name in (layout.time, layout.start) if name]
        places += [self.place(name) for name in (layout.followup, layout.origin) if name]
        if self.changes is not None:
            places.append((self.changes, changes_time(self.changes, layout) or ""))
        return places

    def blanks(self, rows: Rows, name: str, blank: Array, what: str = "missing values") -> None:
        """Blanks in a column that every analysis needs are errors, or cost their subjects."""
        if self.layout.missing == "error":
            self.problems.check(rows, name, blank, what, MISSING_ADVICE)
        else:
            self.dropped[name] = np.bincount(rows.subject[blank], minlength=self.n) > 0

    def read_times(self) -> None:
        layout, rows = self.layout, self.rows
        time = self.clock.elapsed(rows, layout.time)
        start = self.clock.elapsed(rows, layout.start) if layout.start else None
        order = np.lexsort((time, rows.subject) if start is None else (start, time, rows.subject))
        self.rows = replace(rows, time=time, start=start).take(order)

    def stands_in(self) -> Array:
        """The rows of subjects who have no time at all: how a join shows people who were never seen."""
        rows = self.rows
        untimed = np.bincount(rows.subject[~np.isnan(rows.times)], minlength=self.n) == 0
        silent = np.all([np.nan_to_num(values) == 0 for values in rows.counts.values()], axis=0)
        return np.asarray(untimed[rows.subject] & silent)

    def read_counts(self) -> None:
        rows, layout, counts = self.rows, self.layout, {}
        for name in layout.counts:
            values = numbers(rows, name, _column(rows, name), self.problems)
            counts[name] = checks.new_counts(rows, name, values, layout.cumulative, self.problems)
            if layout.missing == "error":
                blank = np.isnan(values) & ~np.isnan(rows.times)
                advice = "A blank is never taken as zero: write 0 for none, or set `missing: drop`."
                self.problems.check(rows, name, blank, "missing counts", advice)
            if not layout.cumulative and checks.looks_cumulative(rows, values):
                self.notes.append(
                    f"'{name}' never falls from one visit to the next. It was read as new events at each "
                    "visit; if it is a running total, set `cumulative: true`."
                )
        self.rows = replace(rows, counts=counts)

    def read_events(self) -> None:
        rows, flag = self.rows, self.layout.event
        if flag is None:
            if self.layout.start:
                self.notes.append(
                    "No `event` column is named, so every start-stop row was taken to end in an event."
                )
            self.rows = replace(rows, counts={"event": np.where(np.isnan(rows.times), 0.0, 1.0)})
            return
        marked = self.flag(rows, flag, "event")
        self.blanks(rows, flag.column, np.isnan(marked) & ~np.isnan(rows.times))
        self.rows = replace(rows, counts={flag.column: marked})

    def flag(self, rows: Rows, flag: Flag, key: str) -> Array:
        column = _column(rows, flag.column)
        if check_doubt(rows, flag.column, column, self.problems):
            return np.full(len(rows), np.inf)
        marked = read_flag(column, flag.values)
        advice = f"Say which codes mean the event, as in `{key}: {{column: {flag.column}, values: [2, 3]}}`."
        self.problems.check(
            rows, flag.column, np.isinf(marked), "codes other than yes and no", advice, column.show
        )
        if flag.values is not None and len(rows) and not (marked == 1).any():
            self.notes.append(
                f"No row of '{flag.column}' has one of the `{key}` values {listing(flag.values)}."
            )
        return marked

    def check_times(self) -> None:
        rows, layout, problems = self.rows, self.layout, self.problems
        stands_in = self.stands_in()
        self.blanks(rows, layout.time, np.isnan(rows.times) & ~stands_in, "missing times")
        if stands_in.any():
            nobody = self.ids[np.unique(rows.subject[stands_in])]
            self.notes.append(
                f"A blank time was taken to mean no {self.kind}, for subject {listing(nobody)}."
            )
        checks.check_not_negative(rows, layout.time, rows.times, problems)
        counted_rows = np.ones(len(rows), dtype=bool)
        if self.kind == "events":
            counted_rows = next(iter(rows.counts.values())) == 1
        if rows.start is not None and layout.start is not None:
            self.blanks(rows, layout.start, np.isnan(rows.start) & ~stands_in, "missing times")
            checks.check_not_negative(rows, layout.start, rows.start, problems)
            checks.check_intervals(rows, layout.start, problems)
            if self.kind == "events":  # a zero-length row may add an event to the day of another
                counted_rows = counted_rows & (rows.start == rows.times)
        checks.check_repeats(rows, layout.time, counted_rows, problems)

    def read_changes(self) -> None:
        if self.changes is None:
            return
        name = changes_time(self.changes, self.layout) or ""
        time = self.clock.elapsed(self.changes, name)
        self.changes = replace(self.changes, time=time).take(np.lexsort((time, self.changes.subject)))
        self.blanks(self.changes, name, np.isnan(self.changes.times), "missing times")
        checks.check_repeats(self.changes, name, np.ones(len(time), dtype=bool), self.problems)

    def last_times(self) -> Array:
        timed = np.flatnonzero(np.isfinite(self.rows.times))
        last = np.full(self.n, np.nan)
        last[self.rows.subject[timed]] = self.rows.times[timed]
        return last

    def read_followup(self) -> Array:
        name = self.layout.followup
        if name is None:
            return self.default_followup()
        rows, _ = self.place(name)
        values = self.clock.elapsed(rows, name)
        checks.check_not_negative(rows, name, values, self.problems)
        followup, differs, blank = one_per_subject(rows, values, self.n)
        advice = "Give each subject one end of follow-up."
        self.problems.check(
            rows,
            name,
            differs,
            "follow-up changes between a subject's rows",
            advice,
            lambda row: number_text(values[row]),
        )
        self.blanks(rows, name, blank)
        self.require_rows(rows, name)
        what = "visits" if self.kind == "visits" else "rows"
        checks.check_within_followup(
            self.rows, self.layout.time, np.where(followup < 0, np.nan, followup), what, self.problems
        )
        return followup

    def require_rows(self, rows: Rows, name: str) -> None:
        """A column that is only on the rows says nothing of the subjects who have none."""
        if self.subjects is not None and rows is not self.subjects:
            absent = np.bincount(rows.subject, minlength=self.n)[self.subjects.subject] == 0
            advice = f"Move '{name}' to the subjects table."
            self.problems.check(
                self.subjects, self.layout.id, absent, f"subjects with no row to give '{name}'", advice
            )

    def default_followup(self) -> Array:
        last, rows = self.last_times(), self.subjects or self.rows
        timed = np.bincount(self.rows.subject[~np.isnan(self.rows.times)], minlength=self.n) > 0
        what = f"subjects with no {self.kind}, whose follow-up is unknown"
        if self.layout.missing == "error":
            advice = "Name a `followup` column, or set `missing: drop`."
            self.problems.check(rows, self.layout.id, ~timed[rows.subject], what, advice)
        self.dropped["followup"] = ~timed
        if self.layout.start is None:
            self.notes.append(
                "No `followup` column is named, so each subject's follow-up, and any terminal event, was put at "
                "the time of their last row. That biases rates if they were watched for longer."
            )
        return last

    def read_terminal(self) -> Array:
        flag = self.layout.terminal
        if flag is None:
            return np.zeros(self.n)
        rows, name = self.place(flag.column)
        marked = self.flag(rows, flag, "terminal")
        self.require_rows(rows, name)
        if rows is not self.rows or given_once(rows, marked, self.n):
            died, _, blank = one_per_subject(rows, marked, self.n)
            self.blanks(rows, name, blank)
            return died
        final = ~(rows.times < self.last_times()[rows.subject])
        died = np.bincount(rows.subject[(marked == 1) & final], minlength=self.n) > 0
        ever_alive = (
            np.bincount(rows.subject[(marked == 0) & ~(final & died[rows.subject])], minlength=self.n) > 0
        )
        early = (marked == 1) & ~final & ever_alive[rows.subject]
        advice = "Flag it on the subject's last row only, or on all of their rows."
        self.problems.check(rows, name, early, "a terminal event before the subject's last row", advice)
        answered = np.bincount(rows.subject[final & ~np.isnan(marked)], minlength=self.n) > 0
        self.blanks(rows, name, final & ~answered[rows.subject])
        return died.astype(float)


def _column(rows: Rows, name: str) -> Column:
    column = rows.find(name)
    assert column is not None
    return column

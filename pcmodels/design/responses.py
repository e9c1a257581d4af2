"""The left side of a formula, and which rows are records of it."""

import numpy as np

from pcmodels.design.features import Needs
from pcmodels.design.formulas.expressions import evaluate_response, expression_uses
from pcmodels.errors import counted, listing, suggestion
from pcmodels.files.columns import Column, find_name
from pcmodels.runtime.arrays import Array
from pcmodels.study.contents import StudyData
from pcmodels.study.covariates import checked_column, find_covariate, reading_notes
from pcmodels.study.problems import Problems
from pcmodels.study.values import numbers, varies_within_subjects

LOG_ADVICE = "A logarithm needs values above 0. Check that zeros are real; if so, log1p(x) models log(1 + x)."


def count_responses(study: StudyData, names: list[str], needs: Needs, problems: Problems) -> dict[str, Array]:
    counts, left = study.rows.counts, " + ".join(names)
    if needs.response == "event" and names == ["event"]:
        return dict(counts)
    if len(names) > 1 and needs.response != "counts":
        problems.add(
            f"{needs.name} takes one column left of the ~, not '{left}'. For several, see joint_panel."
        )
    if len(set(names)) < len(names):
        problems.add(f"The response '{left}' names a column twice.")
    found = {name: find_name(name, counts, "`counts`") for name in names}
    for name in (name for name, key in found.items() if key is None):
        if needs.response == "event":
            problems.add(f"{needs.name} takes `event` left of the ~, not '{name}'.")
        else:
            hint = suggestion(name, counts) if counts else "Name the count columns there."
            problems.add(
                f"{needs.name} models counts, and '{name}' is not among the dataset's `counts`. {hint}"
            )
    return {name: counts[key] for name, key in found.items() if key is not None}


def measured_response(study: StudyData, left: str, problems: Problems) -> Array:
    """The response on each row, NaN where it is missing."""
    rows, values = study.rows, {}
    timed, missing = ~np.isnan(rows.times), np.zeros(len(rows), dtype=bool)
    for name in expression_uses(left).names:
        column = rows.find(name)
        if column is None:
            covariate = find_covariate(study, name, False, problems)
            if covariate is None:
                continue
            column = covariate.at(rows.subject, np.nan_to_num(rows.times))
        values[name] = numbers(rows, name, _yes_no_as_numbers(column), problems)
        missing |= np.isnan(values[name])
        if not study.drop_missing:
            advice = "Fill them in. If nothing was measured, `missing: drop` on the dataset leaves those visits out."
            problems.check(rows, name, np.isnan(values[name]) & timed, "missing values", advice)
    if problems.found:
        return np.zeros(len(rows))
    response = np.where(missing, np.nan, evaluate_response(left, values))
    problems.check(
        rows, left, timed & ~missing & ~np.isfinite(response), "values that are not finite", LOG_ADVICE
    )
    if not study.drop_missing:
        advice = "Give each its time, which is 0 at baseline. `missing: drop` would leave out those subjects."
        problems.check(
            rows, left, undated_measurements(study, response), "measurements with missing times", advice
        )
    return response


def is_measured(study: StudyData, name: str) -> bool:
    """Whether the column is known only at the visits, and differs between them."""
    rows, column = study.rows, study.rows.find(name)
    elsewhere = any(
        other is not None and other.find(name) is not None for other in (study.subjects, study.changes)
    )
    if column is None or elsewhere or rows.start is not None:
        return False
    return varies_within_subjects(rows, column.values, study.n_subjects)


def measured_column(study: StudyData, name: str, is_factor: bool, problems: Problems) -> Column:
    return checked_column(study.rows, name, study.rows.column(name), is_factor, problems)


def undated_measurements(study: StudyData, response: Array) -> Array:
    """The rows with a measurement but no time, of subjects who were seen."""
    rows = study.rows
    seen = np.bincount(rows.subject[~np.isnan(rows.times)], minlength=study.n_subjects) > 0
    return np.asarray(np.isnan(rows.times) & ~np.isnan(response) & seen[rows.subject])


def response_notes(study: StudyData, left: str) -> list[str]:
    notes = []
    for name in expression_uses(left).names:
        if (column := study.rows.find(name)) is not None and name not in study.rows.counts:
            values = numbers(study.rows, name, _yes_no_as_numbers(column), Problems())
            notes += reading_notes(study, name, Column(values), is_factor=False)
    return notes


def _yes_no_as_numbers(column: Column) -> Column:
    return Column(column.values) if column.is_yes_no else column


def records_used(study: StudyData, response: Array, needs: Needs, notes: list[str]) -> Array:
    """Time 0 is enrolment: being seen then says nothing of a subject's rate of visits or events."""
    rows = study.rows
    used = ~np.isnan(rows.times)
    if study.kind == "events":
        used &= response[:, 0] > 0
    unmeasured = used & np.isnan(response).any(axis=1)
    if needs.response == "numeric" and unmeasured.any():
        who = listing(study.ids[np.unique(rows.subject[unmeasured])], 1000)
        notes.append(
            f"Dropped {counted(int(unmeasured.sum()), 'visit')} with a missing response, of subject {who}."
        )
    used &= ~unmeasured
    at_entry = used & (rows.times == study.entry_times[rows.subject])
    if not at_entry.any():
        return used
    entry = "time 0" if study.entry is None else "entry"
    what = f"{counted(int(at_entry.sum()), study.kind[:-1])} at {entry}"
    if needs.uses_baseline_visit:
        notes.append(f"The {what} count as enrolment: they are no part of the visit process or its history.")
        return used
    before = 0 if needs.response == "numeric" else int(response[at_entry].sum())
    carried = (
        f", with the {counted(before, 'event')} counted then" if before and study.kind == "visits" else ""
    )
    notes.append(f"Left out {what}{carried}: {entry} is enrolment, and the models describe what follows it.")
    return np.asarray(used & ~at_entry)

"""How a study was sampled: who is analysed, in which strata and clusters, and with what weight."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcmodels.errors import DataError, counted, listing, shorten, suggestion, warning_note
from pcmodels.files.columns import Column
from pcmodels.runtime.arrays import Array, distinct_rows
from pcmodels.study.contents import StudyData
from pcmodels.study.covariates import Covariate, unknown_column
from pcmodels.study.flags import matches
from pcmodels.study.problems import Problems
from pcmodels.study.values import check_doubt, one_per_subject

Where = Mapping[str, Any]  # lists of values


def select(study: StudyData, where: Where, notes: list[str]) -> StudyData:
    """An analysis's `where`."""
    kept = np.ones(study.n_subjects, dtype=bool)
    for name, values in where.items():
        column = _subject_column(study, name)
        chosen = matches(column, values)
        for value in (value for value in values if not matches(column, [value]).any()):
            hint = "" if column.missing.all() else suggestion(value, map(shorten, column.shown_values()))
            text = f"No subject has '{shorten(value)}' in '{name}', which `where` asks for. {hint}"
            if not chosen.any():
                raise DataError(text)
            notes.append(warning_note(text))
        left_out = counted(int((kept & ~chosen).sum()), "subject")
        notes.append(
            f"`where` left out {left_out} whose '{name}' is not {' or '.join(map(shorten, values))}."
        )
        kept &= chosen
    if not kept.any():
        raise DataError("No subject has all the values that `where` asks for. " + " ".join(notes))
    return study if kept.all() else study.keep(kept)


def _subject_column(study: StudyData, name: str) -> Column:
    """As the file has it, so that labels and their codes both match."""
    rows = next((t for t in (study.subjects, study.rows) if t is not None and t.find(name) is not None), None)
    if rows is None:
        raise DataError(unknown_column(study, name))
    column, problems = rows.column(name), Problems(study.ids)
    check_doubt(rows, name, column, problems)
    values, differs, _ = one_per_subject(rows, column.values, study.n_subjects)
    what = "`where` chooses whole subjects, but the value changes between a subject's rows"
    problems.check(rows, name, differs, what, "Use a column of the values at entry.", column.show)
    problems.raise_any()
    return Column(values, column.kind, column.levels, column.codes)


def fixed_values(study: StudyData, name: str, covariate: Covariate, role: str) -> Column:
    later = (covariate.start > 0) & (covariate.start < study.followup[covariate.subject])
    if later.any():
        who = listing(study.ids[np.unique(covariate.subject[later])])
        raise DataError(
            f"'{name}' is the {role}, so each subject needs one value, but it changes for subject {who}."
        )
    return covariate.column.take(covariate.start == 0)


def cluster_numbers(name: str, column: Column) -> Array:
    """In order of their first subjects, so that their labels change nothing."""
    _, first, position = np.unique(column.values, return_index=True, return_inverse=True)
    if len(first) == 1:
        raise DataError(
            f"'{name}' has one value, and a variance needs several clusters. Remove cluster({name})."
        )
    return np.asarray(np.argsort(np.argsort(first))[position])


def case_weights(study: StudyData, name: str, column: Column) -> Array | None:
    """With a mean of 1. None if they are all equal."""
    if column.categorical:
        raise DataError(f"`case_weights` must be numbers, but '{name}' is text.")
    if (bad := ~(column.values > 0)).any():
        raise DataError(
            f"`case_weights` must be positive, but '{name}' is not for subject {listing(study.ids[bad])}. "
            "To leave subjects out, use `where`."
        )
    return None if np.ptp(column.values) == 0 else column.values / column.values.mean()


def stratum_numbers(columns: dict[str, Column]) -> tuple[Array | None, dict[str, Column]]:
    """Each spell's stratum, or None if there is only one; and the columns' values in each stratum."""
    if not columns:
        return None, {}
    levels, stratum = distinct_rows(np.column_stack([column.values for column in columns.values()]))
    values = {name: Column(own, c.kind, c.levels) for (name, c), own in zip(columns.items(), levels.T)}
    return (stratum, values) if len(levels) > 1 else (None, {})

"""From a study and a formula to a design."""

import numpy as np

from pcmodels.design import formula as formulas
from pcmodels.design.design import Design
from pcmodels.design.estimability import check_estimable, check_size, lone_levels
from pcmodels.design.expressions import evaluate_response, expression_uses
from pcmodels.design.features import Needs
from pcmodels.design.prepared import Coding, Prepared
from pcmodels.errors import DataError, counted, listing, suggestion
from pcmodels.files.columns import Column, find_name
from pcmodels.runtime.arrays import Array, first_of_group
from pcmodels.study.contents import StudyData
from pcmodels.study.covariates import Covariate, as_used, find_covariate, reading_notes
from pcmodels.study.plausibility import loss_warnings
from pcmodels.study.problems import Problems
from pcmodels.study.values import dropped_note, numbers

_LOG_ADVICE = (
    "A logarithm needs values above 0. Check that zeros are real; if so, log1p(x) models log(1 + x)."
)


def prepare(
    study: StudyData,
    formula: str,
    other_formulas: dict[str, str],
    needs: Needs,
    counts: list[str] | None = None,
) -> Prepared:
    """`counts` names count columns in the place of the formula's left side."""
    if study.kind != needs.kind:
        raise DataError(f"{needs.name} needs a dataset of `{needs.kind}`, but this one has `{study.kind}`.")
    left, right = formulas.split(formula)
    rights = {"response": right} | other_formulas
    problems = Problems(study.ids)
    notes: list[str] = []
    covariates, responses = _gather(study, left, counts, rights, needs, problems)

    kept = _subjects_kept(study, covariates, responses, needs, notes)
    if not kept.all():
        study = study.keep(kept)
        problems = Problems(study.ids)
        covariates, responses = _gather(study, left, counts, rights, needs, problems)

    spell_subject, spell_start = _spells(study, covariates, needs)
    columns = {
        name: as_used(c.at(spell_subject, spell_start), name, study, problems)
        for name, c in covariates.items()
    }
    problems.raise_any()
    factors = {name for each in rights.values() for name in formulas.covariates_of(each).factors}
    notes += [
        note
        for name, column in columns.items()
        for note in reading_notes(study, name, column, name in factors)
    ]
    if needs.response == "numeric":
        notes += _response_notes(study, left)
    notes += lone_levels(columns, spell_subject)
    check_size(rights, columns, len(spell_subject))
    coding = Coding(rights, columns)
    x, terms, members = coding.matrix(len(spell_subject))
    for term, values in zip(terms, x.T):
        if not np.isfinite(values).all():
            who = listing(study.ids[np.unique(spell_subject[~np.isfinite(values)])])
            problems.add(f"The term '{term}' is not finite for subject {who}. {_LOG_ADVICE}")
    problems.raise_any()

    rows, response = study.rows, np.column_stack(list(responses.values()))
    used = _records_used(study, response, needs, notes)
    design = Design(
        followup=study.followup,
        died=study.died,
        subject=rows.subject[used],
        time=rows.times[used],
        response=response[used],
        spell_subject=spell_subject,
        spell_start=spell_start,
        x=x,
        terms=terms,
        responses=list(responses),
        formula_columns=members,
    )
    notes += check_estimable(design, counts=needs.response != "numeric", additive=needs.additive)
    return Prepared(design, coding, study.ids, notes, study.time_unit)


def _gather(
    study: StudyData,
    left: str,
    counts: list[str] | None,
    rights: dict[str, str],
    needs: Needs,
    problems: Problems,
) -> tuple[dict[str, Covariate], dict[str, Array]]:
    uses = [formulas.covariates_of(right) for right in rights.values()]
    factors = {name for use in uses for name in use.factors}
    names = dict.fromkeys(name for use in uses for name in use.names)
    found = {name: find_covariate(study, name, name in factors, problems) for name in names}
    if needs.response == "numeric":
        responses = {left: _measurements(study, left, problems)}
    else:
        responses = _counts(study, counts or formulas.response_names(left), needs, problems)
    problems.raise_any()
    return {name: covariate for name, covariate in found.items() if covariate is not None}, responses


def _counts(study: StudyData, names: list[str], needs: Needs, problems: Problems) -> dict[str, Array]:
    counts, left = study.rows.counts, " + ".join(names)
    if needs.response == "event" and names == ["event"]:
        return dict(counts)
    if len(names) > 1 and needs.response != "counts":
        problems.add(
            f"{needs.name} takes one column left of the ~, not '{left}'. For several, see multivariate_panel."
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


def _measurements(study: StudyData, left: str, problems: Problems) -> Array:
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
        rows, left, timed & ~missing & ~np.isfinite(response), "values that are not finite", _LOG_ADVICE
    )
    if not study.drop_missing:
        advice = "Give each its time, which is 0 at baseline. `missing: drop` would leave out those subjects."
        problems.check(rows, left, _undated(study, response), "measurements with missing times", advice)
    return response


def _undated(study: StudyData, response: Array) -> Array:
    """The rows with a measurement but no time, of subjects who were seen."""
    rows = study.rows
    seen = np.bincount(rows.subject[~np.isnan(rows.times)], minlength=study.n_subjects) > 0
    return np.asarray(np.isnan(rows.times) & ~np.isnan(response) & seen[rows.subject])


def _response_notes(study: StudyData, left: str) -> list[str]:
    notes = []
    for name in expression_uses(left).names:
        if (column := study.rows.find(name)) is not None and name not in study.rows.counts:
            values = numbers(study.rows, name, _yes_no_as_numbers(column), Problems())
            notes += reading_notes(study, name, Column(values), is_factor=False)
    return notes


def _yes_no_as_numbers(column: Column) -> Column:
    return Column(column.values) if [level.casefold() for level in column.levels] == ["no", "yes"] else column


def _subjects_kept(
    study: StudyData,
    covariates: dict[str, Covariate],
    responses: dict[str, Array],
    needs: Needs,
    notes: list[str],
) -> Array:
    rows, kept = study.rows, np.ones(study.n_subjects, dtype=bool)
    lacking = {name: covariate.subject[covariate.column.missing] for name, covariate in covariates.items()}
    if needs.response != "numeric":  # one unknown count leaves all later running totals unknown
        lacking |= {
            name: rows.subject[np.isnan(values) & (rows.times > 0)] for name, values in responses.items()
        }
    else:
        lacking["time"] = rows.subject[_undated(study, next(iter(responses.values())))]
    for name, subjects in lacking.items():
        if len(dropped := np.unique(subjects[kept[subjects]])):
            notes.append(dropped_note(name, study.ids[dropped]))
            kept[dropped] = False
    notes += loss_warnings(study, kept)
    never_at_risk = kept & (study.followup == 0)
    if study.kind == "events" and never_at_risk.any():
        who = listing(study.ids[never_at_risk], 1000)
        notes.append(f"Left out {counted(int(never_at_risk.sum()), 'subject')} with no time at risk: {who}.")
        kept &= ~never_at_risk
    if kept.sum() < 2:
        raise DataError(" ".join(["A fit needs at least two subjects.", *notes]))
    return kept


def _spells(study: StudyData, covariates: dict[str, Covariate], needs: Needs) -> tuple[Array, Array]:
    subjects, starts, changing = [np.arange(study.n_subjects)], [np.zeros(study.n_subjects)], []
    for name, covariate in covariates.items():
        if len(covariate.subject) == study.n_subjects:
            continue
        end = study.followup.max() if needs.covariates_outlast_followup else study.followup[covariate.subject]
        later = (covariate.start > 0) & (covariate.start < end)
        if later.any():
            subjects.append(covariate.subject[later])
            starts.append(covariate.start[later])
            changing.append(f"'{name}' (subject {study.ids[subjects[-1][0]]}, at time {starts[-1][0]:g})")
    if not changing:
        return subjects[0], starts[0]
    advice = "Or put their values at entry in a column of their own."
    needs.require("changes", f", and these change over time: {listing(changing)}", advice)
    subject, start = np.concatenate(subjects), np.concatenate(starts)
    order = np.lexsort((start, subject))
    distinct = order[first_of_group(subject[order]) | first_of_group(start[order])]
    return subject[distinct], start[distinct]


def _records_used(study: StudyData, response: Array, needs: Needs, notes: list[str]) -> Array:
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
    at_entry = used & (rows.times == 0)
    if not at_entry.any():
        return used
    what = f"{counted(int(at_entry.sum()), study.kind[:-1])} at time 0"
    if needs.uses_baseline_visit:
        notes.append(f"The {what} count as enrolment: they are no part of the visit process or its history.")
        return used
    before = int(response[at_entry].sum())
    carried = (
        f", with the {counted(before, 'event')} counted then" if before and study.kind == "visits" else ""
    )
    notes.append(f"Left out {what}{carried}: time 0 is enrolment, and the models describe what follows it.")
    return np.asarray(used & ~at_entry)

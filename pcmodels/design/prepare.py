"""From a study and a formula to a design."""

import numpy as np

from pcmodels.design import formula as formulas
from pcmodels.design.coding import Coding
from pcmodels.design.design import Design
from pcmodels.design.estimability import check_estimable, check_size, lone_levels
from pcmodels.design.features import Needs
from pcmodels.design.prepared import Prepared
from pcmodels.design.request import Request
from pcmodels.design.responses import (
    LOG_ADVICE,
    count_responses,
    measured_response,
    records_used,
    response_notes,
    undated_measurements,
)
from pcmodels.design.sampling import case_weights, cluster_numbers, fixed_values, select, stratum_numbers
from pcmodels.design.spells import make_spells
from pcmodels.design.time_terms import time_terms, without_functions_of_time
from pcmodels.errors import DataError, UnsupportedError, counted, listing
from pcmodels.files.columns import Column, find_name
from pcmodels.runtime.arrays import Array
from pcmodels.study.contents import StudyData
from pcmodels.study.covariates import Covariate, as_used, find_covariate, reading_notes
from pcmodels.study.describe import exposure_summary
from pcmodels.study.plausibility import loss_warnings
from pcmodels.study.problems import Problems
from pcmodels.study.values import dropped_note

_PERIOD_ADVICE = "For an effect that changes in steps, write arm:period(6, 12)."


def prepare(study: StudyData, request: Request, needs: Needs) -> Prepared:
    if study.kind != needs.kind:
        raise DataError(f"{needs.name} needs a dataset of `{needs.kind}`, but this one has `{study.kind}`.")
    request.check(needs)
    notes: list[str] = []
    study = select(study, request.where, notes) if request.where else study
    time_name = _time_name(study, request, needs)
    found, responses = _gather(study, request, time_name, needs)
    kept = _subjects_kept(study, found, responses, needs, notes)
    if not kept.all():
        study = study.keep(kept)
        found, responses = _gather(study, request, time_name, needs)

    right, rights = request.right, request.rights
    if time_name and "visits" not in rights:
        rights = rights | {"visits": without_functions_of_time(right.terms, time_name)}
    of_time = [time_terms(text, time_name) for text in rights.values()]
    names, factors = _covariates(request, time_name)
    in_spells = {name: found[name] for name in (*names, *right.strata)}
    cuts = sorted({cut for each in of_time for cut in each.cuts})
    spell_subject, spell_start, state = make_spells(study, in_spells, right.strata, cuts, needs)
    problems = Problems(study.ids)
    columns = {
        name: as_used(found[name].at(spell_subject, spell_start), name, study, problems) for name in names
    }
    for name in right.offset_columns:
        if columns[name].categorical:
            problems.add(f"An offset must be a number, but '{name}' is a factor.")
    problems.raise_any()
    notes += [
        note for name, own in columns.items() for note in reading_notes(study, name, own, name in factors)
    ]
    notes += response_notes(study, request.left) if needs.response == "numeric" else []
    notes += lone_levels(columns, spell_subject)
    if absorbed := dict.fromkeys(term for each in of_time for term in each.absorbed):
        notes.append(
            f"The baseline holds any effect of time alone, so {listing(absorbed)} has no coefficient."
        )
    ones = {name: Column(np.ones(len(spell_start))) for each in of_time for name in each.stand_ins}
    check_size([each.right for each in of_time], columns | ones, len(spell_subject))

    rows, response = study.rows, np.column_stack(list(responses.values()))
    used = records_used(study, response, needs, notes)
    subject, time = rows.subject[used], rows.times[used]
    later = time[time > study.entry_times[subject]] if time_name else np.zeros(0)
    stratum, strata = stratum_numbers(
        {name: found[name].at(spell_subject, spell_start) for name in right.strata}
    )
    coding = Coding(rights, columns, strata, right.offsets, time_name, later)
    # A measurement at entry is no visit, and its time may be one at which a function has no value.
    coded = coding.matrix(spell_start, times=np.maximum(time, later.min()) if len(later) else None)
    cluster, weights = _cluster_and_weights(study, request, found)
    design = Design(
        followup=study.followup,
        died=study.died,
        subject=subject,
        time=time,
        response=response[used],
        spell_subject=spell_subject,
        spell_start=spell_start,
        x=coded.x,
        terms=coded.terms,
        responses=list(responses),
        formula_columns=coded.members,
        case_weights=weights,
        cluster=cluster,
        spell_stratum=stratum,
        spell_state=state,
        offset=coding.offset(len(spell_start)) if right.offsets else None,
        time_factors=coded.time_factors,
    )
    _check_finite(design, study.ids)
    notes += check_estimable(design, counts=needs.response != "numeric", additive=needs.additive)
    sampling = {
        "strata": list(right.strata),
        "cluster": right.cluster,
        "case_weights": request.case_weights,
        "offsets": list(right.offsets),
        "at_risk": exposure_summary(study),
    }
    return Prepared(design, coding, study.ids, notes, study.time_unit, sampling)


def _time_name(study: StudyData, request: Request, needs: Needs) -> str | None:
    """The time column as the formulas spell it, if they use it."""
    names = dict.fromkeys(
        name for text in request.rights.values() for name in formulas.covariates_of(text).names
    )
    known = [*study.rows.columns, study.time_name or ""]
    name = next(
        (name for name in names if study.time_name and find_name(name, known, "") == study.time_name), None
    )
    if name is None or (study.subjects is not None and study.subjects.find(name) is not None):
        return None
    needs.require(
        "time_functions", f", and '{name}' is the time", _PERIOD_ADVICE * ("changes" in needs.supports)
    )
    for process, text in request.other_formulas.items():
        if name in formulas.covariates_of(text).names:
            raise UnsupportedError(f"`{process}_formula` cannot use functions of time. {_PERIOD_ADVICE}")
    return name


def _covariates(request: Request, time_name: str | None) -> tuple[list[str], set[str]]:
    """The columns of the terms and offsets, and those of them that are declared categorical."""
    uses = [formulas.covariates_of(text) for text in request.rights.values()]
    names = [*(name for use in uses for name in use.names), *request.right.offset_columns]
    return [name for name in dict.fromkeys(names) if name != time_name], {
        name for u in uses for name in u.factors
    }


def _gather(
    study: StudyData, request: Request, time_name: str | None, needs: Needs
) -> tuple[dict[str, Covariate], dict[str, Array]]:
    right, problems = request.right, Problems(study.ids)
    names, factors = _covariates(request, time_name)
    groups = [*right.strata, *filter(None, [right.cluster])]
    if study.simulated and right.cluster == "id":  # which has no column there
        groups.remove("id")
    found = {
        name: find_covariate(study, name, name in factors or name in groups, problems)
        for name in dict.fromkeys([*names, *groups, *filter(None, [request.case_weights])])
    }
    if needs.response == "numeric":
        responses = {request.left: measured_response(study, request.left, problems)}
    else:
        responses = count_responses(
            study, request.counts or formulas.response_names(request.left), needs, problems
        )
    problems.raise_any()
    return {name: covariate for name, covariate in found.items() if covariate is not None}, responses


def _cluster_and_weights(
    study: StudyData, request: Request, found: dict[str, Covariate]
) -> tuple[Array | None, Array | None]:
    cluster = weights = None
    if (name := request.right.cluster) is not None and name in found:
        cluster = cluster_numbers(name, fixed_values(study, name, found[name], "cluster"))
    if (name := request.case_weights) is not None:
        weights = case_weights(study, name, fixed_values(study, name, found[name], "case weight"))
    return cluster, weights


def _check_finite(design: Design, ids: Array) -> None:
    problems = Problems()
    parts = [
        (f"term '{term}'", values, design.spell_subject) for term, values in zip(design.terms, design.x.T)
    ]
    if design.offset is not None:
        parts.append(("offset", design.offset, design.spell_subject))
    if design.time_factors is not None:
        parts += [
            (f"term '{term}'", own, design.subject) for term, own in zip(design.terms, design.time_factors.T)
        ]
    for what, values, subject in parts:
        if not np.isfinite(values).all():
            who = listing(ids[np.unique(subject[~np.isfinite(values)])])
            problems.add(f"The {what} is not finite for subject {who}. {LOG_ADVICE}")
    problems.raise_any()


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
            name: rows.subject[np.isnan(values) & (rows.times > study.entry_times[rows.subject])]
            for name, values in responses.items()
        }
    else:
        lacking["time"] = rows.subject[undated_measurements(study, next(iter(responses.values())))]
    for name, subjects in lacking.items():
        if len(dropped := np.unique(subjects[kept[subjects]])):
            notes.append(dropped_note(name, study.ids[dropped]))
            kept[dropped] = False
    notes += loss_warnings(study, kept)
    never_at_risk = kept & (study.followup == study.entry_times)
    if study.kind == "events" and never_at_risk.any():
        who = listing(study.ids[never_at_risk], 1000)
        notes.append(f"Left out {counted(int(never_at_risk.sum()), 'subject')} with no time at risk: {who}.")
        kept &= ~never_at_risk
    if kept.sum() < 2:
        raise DataError(" ".join(["A fit needs at least two subjects.", *notes]))
    return kept

"""Designs that cannot be fitted, found before fitting."""

from dataclasses import replace

import numpy as np

from pcmodels.design.at_risk import time_at_risk
from pcmodels.design.coding import Coding
from pcmodels.design.design import Design
from pcmodels.design.formulas.terms import covariates_of, term_count
from pcmodels.design.formulas.time_terms import time_terms
from pcmodels.errors import DataError, UnfittableError, counted, listing, shorten
from pcmodels.files.columns import Column
from pcmodels.files.limits import MANY_CUTS, MAX_CELLS_WITH_MANY_CUTS, MAX_DESIGN_CELLS, MAX_LEVELS, MAX_TERMS
from pcmodels.runtime.arrays import Array, sum_by
from pcmodels.study.problems import Problems


def check_size(
    formula: str,
    columns: dict[str, Column],
    rows: int,
    time_name: str | None = None,
    times: Array | None = None,
) -> None:
    """Refuse a design matrix that is too large, before making it. A one-level factor would vanish from it.

    Functions of the column `time_name` take a value at each of `times`.
    """
    parts, at = time_terms(formula, time_name), np.zeros(0) if times is None else times
    widths = {name: len(cuts) + 1 for name, cuts in parts.periods}
    widths |= {name: term_count(text, {time_name or "": Column(at)}) for name, text in parts.functions}
    columns = columns | dict.fromkeys(widths, Column(np.ones(1)))
    uses = covariates_of(parts.right)
    for name in uses.names:
        if (columns[name].categorical or name in uses.factors) and np.ptp(columns[name].values) == 0:
            raise UnfittableError(_constant(name))
    terms, rows = term_count(parts.right, columns, widths), max(rows, len(at)) if parts.functions else rows
    if parts.periods:
        check_periods(len(parts.cuts), terms, rows)
    if terms > MAX_TERMS or terms * rows > MAX_DESIGN_CELLS:
        raise DataError(
            f"The formula '{shorten(formula, 200)}' gives about {terms:,} terms on {rows:,} rows, over the limit of "
            f"{MAX_TERMS:,} terms or {MAX_DESIGN_CELLS:,} cells. Use fewer levels or interactions."
        )


def check_periods(cuts: int, terms: int, rows: int) -> None:
    most_cells = MAX_CELLS_WITH_MANY_CUTS if cuts > MANY_CUTS else MAX_DESIGN_CELLS
    if terms > MAX_TERMS or terms * rows > most_cells:
        raise DataError(
            f"With {counted(cuts, 'cut')} in period(), the formula gives about {terms:,} terms on {rows:,} rows, "
            f"over the limit of {MAX_TERMS:,} terms or {most_cells:,} cells. Each cut adds a row for every subject "
            "still followed. Use fewer cuts, or fewer levels and interactions."
        )


def lone_levels(columns: dict[str, Column], spell_subject: Array) -> list[str]:
    """A level that only one subject has is often a typing error."""
    notes = []
    for name, column in columns.items():
        if column.categorical and len(column.levels) <= MAX_LEVELS:
            pairs = np.unique(spell_subject * len(column.levels) + column.values.astype(np.int64))
            lone = [
                f"'{shorten(column.levels[k])}'"
                for k in np.flatnonzero(np.bincount(pairs % len(column.levels)) == 1)
            ]
            notes += [
                f"Only one subject has the level {listing(lone)} of '{name}'. Check its spelling."
            ] * bool(lone)
    return notes


def check_estimable(design: Design, *, counts: bool, additive: bool) -> list[str]:
    """Raise if no fit can exist. An additive model survives an arm without events, which gives a note."""
    problems = Problems()
    spread = np.ptp(design.columns, axis=1)
    constant = spread <= 1e-13 * np.abs(design.columns).max(axis=1)
    for column in np.flatnonzero(constant):
        problems.add(_constant(design.terms[column]))
    # Terms that differ only in their functions of time are left to the fit.
    skipped = constant | (False if design.time_factors is None else (design.time_factors != 1).any(axis=0))
    for members in design.formula_columns.values():
        _check_collinear(design, [column for column in members if not skipped[column]], problems)
    _check_within_strata(design, [column for column, flat in enumerate(constant) if not flat], problems)
    notes = []
    if not (design.time > design.entry[design.subject]).any() and not counts:
        problems.add("There are no visits after time 0, so the observation fit has no solution.")
    elif counts and not design.response.any():
        problems.add(
            f"There are no events at all in '{' + '.join(design.responses)}', so the response fit has no solution."
        )
    elif counts:
        empty = _arms_without_events(design)
        notes = [f"There are no events where {arm}." for arm in empty if additive]
        for arm in [] if additive else empty:
            problems.add(
                f"There are no events where {arm}, so the response fit has no finite solution. "
                "Merge that group with another, or remove the covariate."
            )
    problems.raise_any(UnfittableError)
    return notes


def check_offsets(design: Design, coding: Coding) -> None:
    """R's usual offset(log(time)) would count the time at risk twice, since every model of counts has it already."""
    at_risk, last = time_at_risk(design, "events"), np.zeros(design.n)
    last[design.subject] = design.time
    totals = (design.by_subject(at_risk), design.followup - design.entry, last)
    lengths = [at_risk, *(own[design.spell_subject] for own in totals)]
    for text in coding.offsets:
        offset = replace(coding, offsets=(text,)).offset(len(at_risk))
        for length in lengths:
            used = (length > 0) & (at_risk > 0)
            logs = np.log(length[used])
            if used.sum() > 2 and np.std(offset[used] - logs) < 0.1 * np.std(logs) > 1e-9:
                raise DataError(
                    f"offset({text}) is the log of the time at risk, which this model allows for already, so it "
                    "would count twice. Remove the offset. One is for other exposures, such as a body surface area."
                )


def _constant(term: str) -> str:
    return f"'{term}' is constant, so the response fit is singular. Remove it from the formula."


def _check_collinear(design: Design, members: list[int], problems: Problems) -> None:
    if len(members) < 2:
        return
    z = design.z[:, members]
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    involved = np.abs(vectors[:, values < 1e-10]).max(axis=1, initial=0.0) > 1e-4
    if involved.any():
        names = listing((f"'{design.terms[column]}'" for column, hit in zip(members, involved) if hit), 20)
        problems.add(f"{names} are collinear, so the response fit is singular. Remove one of them.")


def _check_within_strata(design: Design, columns: list[int], problems: Problems) -> None:
    if design.spell_stratum is None:
        return
    leader = np.zeros(design.n_strata, dtype=np.intp)
    leader[design.spell_stratum] = np.arange(len(design.x))
    for column in set(columns) & set(design.formula_columns["response"]):
        if (design.columns[column] == design.columns[column][leader][design.spell_stratum]).all():
            problems.add(
                f"'{design.terms[column]}' is constant within each stratum, so the baselines hold its effect "
                "and the fit is singular. Remove it from the formula, or from strata()."
            )


def _arms_without_events(design: Design) -> list[str]:
    events = sum_by(design.record_spell, design.response.sum(axis=1), len(design.x))
    arms: dict[str, Array] = {}
    factors: dict[str, list[Array]] = {}
    for column in design.formula_columns["response"]:
        term, values = design.terms[column], design.columns[column]
        low, high = values.min(), values.max()
        if low == high or not ((values == low) | (values == high)).all():
            continue
        arms |= {f"'{term}' is {value:g}": values == value for value in (low, high)}
        if term.endswith("]") and "]:" not in term and "period[" not in term:
            factors.setdefault(term.split("[")[0], []).append(values == low)
    for factor, at_reference in factors.items():
        if len(at_reference) > 1:
            arms[f"'{factor}' is at its reference level"] = np.asarray(np.all(at_reference, axis=0))
    return [arm for arm, members in arms.items() if members.any() and not events[members].any()]

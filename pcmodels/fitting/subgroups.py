"""The first term's effect within each level of a column, from a fit to that level alone."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcmodels.design.at_visits import with_own_visits_only
from pcmodels.design.design import Design
from pcmodels.design.estimability import check_estimable
from pcmodels.design.grouping import MISSING, Groups, group_subjects
from pcmodels.design.prepared import Prepared
from pcmodels.errors import ConfigError, DataError, FitError
from pcmodels.fitting.fitted import Fitted
from pcmodels.fitting.refits import influence_or_jackknife
from pcmodels.fitting.settings import Settings, declaration
from pcmodels.inference.intervals import Adjustment, wald_test
from pcmodels.runtime.arrays import Array, sum_by
from pcmodels.study.contents import StudyData

NUMBERS = ("estimate", "se", "lower", "upper", "p_value")
SUBGROUP_COLUMNS = ("subgroup", "level", "term", "subjects", "events", *NUMBERS, "p_interaction", "note")
MOST_LEVELS = 30


def _stem(term: str) -> str:
    return re.sub(r"\[[^\]]*\]", "", term)


def subgroups_of(study: StudyData, prepared: Prepared, name: str) -> Groups:
    if not prepared.design.formula_columns["response"]:
        raise ConfigError(
            "`subgroups` shows the effect of the formula's first term, and this formula has none."
        )
    analysed = set(prepared.ids)
    kept = np.array([each in analysed for each in study.ids])
    if kept.sum() != len(analysed):
        raise DataError("The study lacks some of the subjects of the fit. Give the study that was fitted.")
    groups = group_subjects(replace(study.keep(kept), drop_missing=True), name, MOST_LEVELS)
    if groups.changing:
        raise DataError(
            f"'{name}' changes during follow-up. For subgroups, use a column of the values at entry."
        )
    return groups


@dataclass(frozen=True, eq=False)
class _Level:
    members: Array
    fit: Fitted
    positions: list[int]  # of the first term's estimates


def subgroup_rows(
    model: Settings, prepared: Prepared, study: StudyData, names: Sequence[str]
) -> list[dict[str, Any]]:
    design, rows = prepared.design, []
    grouped = {name: subgroups_of(study, prepared, name) for name in dict.fromkeys(names)}
    stem = _stem(design.terms[design.formula_columns["response"][0]])
    events = (
        np.ones(len(design.time)) if declaration(model).response == "numeric" else design.response.sum(axis=1)
    )
    events = sum_by(design.subject, events * (design.time > design.entry[design.subject]), design.n)
    for name, groups in grouped.items():
        own, compared = [], []
        for group, label in enumerate(groups.labels):
            members = np.flatnonzero(groups.of_subject == group)
            counts = {
                "subgroup": name,
                "level": label,
                "subjects": len(members),
                "events": round(events[members].sum()),
            }
            try:
                level = _fit_level(model, prepared, members, stem)
            except (DataError, FitError) as error:
                reason = re.sub(r"^\d+ problems in the data:\s+- ", "", str(error)).split(". ")[0].rstrip(".")
                own.append(
                    counts
                    | dict.fromkeys(NUMBERS, math.nan)
                    | {"term": stem, "note": f"Not fitted. {reason}."}
                )
                continue
            found, note = level.fit.summary.rows(), " ".join(level.fit.warnings)
            own += [counts | found[position] | {"note": note} for position in level.positions]
            compared += [level] * (label != MISSING)
        test = {"p_interaction": _interaction(design, compared)}
        rows += [{column: (row | test)[column] for column in SUBGROUP_COLUMNS} for row in own]
    return rows


def _fit_level(model: Settings, prepared: Prepared, members: Array, stem: str) -> _Level:
    about, whole = declaration(model), prepared.design
    design = with_own_visits_only(whole.take(members)) if about.at_visits else whole.take(members)
    if design.n_units < 2:
        raise DataError(f"It has only one {'subject' if whole.cluster is None else 'cluster'}.")
    within = replace(design, spell_stratum=None) if about.at_visits else design
    redundant = _redundant_columns(within)
    if any(
        _stem(design.terms[column]) == stem for column in redundant & set(design.formula_columns["response"])
    ):
        raise DataError(f"Its subjects do not have every value of '{stem}'.")
    kept = [column for column in range(len(design.terms)) if column not in redundant]
    check_estimable(within.keep_columns(kept), counts=about.response != "numeric", additive=about.additive)
    fit = Fitted.of(model, replace(prepared, design=design.keep_columns(kept), ids=prepared.ids[members]))
    labels = enumerate(fit.summary.labels)
    return _Level(
        members, fit, [k for k, (process, term) in labels if process == "response" and _stem(term) == stem]
    )


def _redundant_columns(design: Design) -> set[int]:
    """Those that are constant among these subjects, or follow from earlier ones, as the subgroup's own do."""
    z = design.z * (np.ptp(design.x, axis=0) > 0)
    if design.spell_stratum is not None:
        sizes = np.bincount(design.spell_stratum)[design.spell_stratum, None]
        z = z - sum_by(design.spell_stratum, z, design.n_strata)[design.spell_stratum] / sizes
    if design.time_factors is not None:
        z = z[design.record_spell] * design.time_factors / np.abs(design.time_factors).mean(axis=0)
    products, redundant = z.T @ z / max(len(z), 1), set()
    for members in design.formula_columns.values():
        kept: list[int] = []
        for column in members:
            if np.linalg.eigvalsh(products[[*kept, column]][:, [*kept, column]])[0] > 1e-10:
                kept.append(column)
            else:
                redundant.add(column)
    return redundant


def _interaction(design: Design, levels: list[_Level]) -> float:
    """The Wald test that the levels share their effects. They are independent, unless clusters span them."""
    from scipy.linalg import block_diag

    if len(levels) < 2:
        return math.nan
    summaries = [(level.fit.summary, level.positions) for level in levels]
    covariance = block_diag(*(summary.covariance[own][:, own] for summary, own in summaries))
    if design.cluster is not None:
        parts = []
        for level in levels:
            influence = influence_or_jackknife(level.fit.estimator)
            parts.append(sum_by(design.cluster[level.members], influence[:, level.positions], design.n_units))
        scaled = np.hstack(parts) * np.sqrt(np.diag(covariance)) / np.linalg.norm(np.hstack(parts), axis=0)
        covariance = np.where(covariance != 0, covariance, scaled.T @ scaled)
    estimate, inflation, df = np.hstack(
        [
            np.array([summary.estimate, summary.adjustment.inflation, summary.adjustment.df])[:, own]
            for summary, own in summaries
        ]
    )
    contrasts = np.kron(np.diff(np.eye(len(levels)), axis=0), np.eye(len(levels[0].positions)))
    return wald_test(estimate, covariance, contrasts, Adjustment(inflation, df)).p_value

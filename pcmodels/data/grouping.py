"""Splitting a study's subjects by one column, for describing them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmodels.arrays import Array, Arrays
from pcmodels.data.covariates import as_used, find_covariate
from pcmodels.data.problems import Problems
from pcmodels.data.study import Study
from pcmodels.errors import DataError

MOST_GROUPS = 8
TIMELINE_SUBJECTS = 100
TIMELINE_RECORDS = 20_000


@dataclass(frozen=True, eq=False)
class Groups:
    labels: list[str]
    of_subject: Array

    def among(self, kept: Array) -> "Groups":
        present, position = np.unique(self.of_subject[kept], return_inverse=True)
        return Groups([self.labels[group] for group in present], position)


def group_subjects(study: Study, by: str | None) -> Groups:
    """By the value at entry. Under `missing: drop`, those without one form a last group."""
    n, problems = study.n_subjects, Problems(study.ids)
    if by is None:
        return Groups(["All"], np.zeros(n, dtype=np.intp))
    covariate = find_covariate(study, by, True, problems)
    problems.raise_any()
    assert covariate is not None
    column = covariate.at(np.arange(n), np.zeros(n))
    known = np.flatnonzero(~column.missing)
    used = as_used(column.take(known), by, study, problems)
    problems.raise_any()
    _, first, position = np.unique(used.values, return_index=True, return_inverse=True)
    if len(first) > MOST_GROUPS:
        raise DataError(f"'{by}' has {len(first):,} values, too many to group by: the most is {MOST_GROUPS}.")
    of_subject = np.full(n, len(first))
    of_subject[known] = position
    labels = list(used.levels) if used.categorical else [used.show(row) for row in first]
    return Groups([*labels, "(missing)"], of_subject).among(np.ones(n, dtype=bool))


def group_sizes(study: Study, groups: Groups) -> list[dict[str, Any]]:
    """Counts and follow-up for each group, and then for all if there are several."""
    rows, members = study._rows, {label: groups.of_subject == k for k, label in enumerate(groups.labels)}
    if len(members) > 1:
        members["Total"] = np.ones(study.n_subjects, dtype=bool)
    seen = np.bincount(rows.subject[rows.times > 0], minlength=study.n_subjects) > 0
    return [
        {
            "label": label,
            "subjects": int(own.sum()),
            "visits": int((own[rows.subject] & (rows.times >= 0)).sum()),
            "unseen": int((own & ~seen).sum()),
            "events": {
                name: float(np.nansum(values[own[rows.subject]])) for name, values in rows.counts.items()
            },
            "deaths": int(study.died[own].sum()),
            "followup": np.percentile(study.followup[own], [25, 50, 75]).tolist(),
        }
        for label, own in members.items()
    ]


def timeline_sample(study: Study, groups: Groups, seed: int = 1) -> Arrays:
    """Up to 100 subjects, by group and falling follow-up, and their visits or events with each one's row."""
    rng, rows = np.random.default_rng(seed), study._rows
    chosen = rng.permutation(study.n_subjects)[:TIMELINE_SUBJECTS]
    chosen = chosen[np.lexsort((-study.followup[chosen], groups.of_subject[chosen]))]
    place = np.full(study.n_subjects, -1)
    place[chosen] = np.arange(len(chosen))
    counts = np.nansum([np.zeros(len(rows)), *rows.counts.values()], axis=0)
    records = np.flatnonzero(
        (place[rows.subject] >= 0) & (rows.times >= 0) & ((counts > 0) | (study.kind == "visits"))
    )
    records = rng.permutation(records)[:TIMELINE_RECORDS]
    return {
        "followup": study.followup[chosen],
        "died": study.died[chosen],
        "group": groups.of_subject[chosen],
        "row": place[rows.subject[records]],
        "time": rows.times[records],
        "count": counts[records],
    }

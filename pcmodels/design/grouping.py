"""Splitting a study's subjects by one column, for describing them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmodels.errors import DataError
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.study.contents import StudyData
from pcmodels.study.covariates import as_used, find_covariate
from pcmodels.study.problems import Problems

MOST_GROUPS = 8
MISSING = "(missing)"
TIMELINE_SUBJECTS = 100
TIMELINE_RECORDS = 20_000


@dataclass(frozen=True, eq=False)
class Groups:
    """Each subject's group from time 0, and from each later change; sorted by subject and start."""

    labels: list[str]
    subject: Array
    start: Array
    of_spell: Array

    @property
    def of_subject(self) -> Array:
        """At entry."""
        return np.asarray(self.of_spell[self.start == 0])

    @property
    def changing(self) -> bool:
        return bool(self.start.any())

    def among(self, kept: Array) -> "Groups":
        own = kept[self.subject]
        present, position = np.unique(self.of_spell[own], return_inverse=True)
        subject = (np.cumsum(kept) - 1)[self.subject[own]]
        return Groups([self.labels[group] for group in present], subject, self.start[own], position)


def group_subjects(study: StudyData, by: str | None, most: int = MOST_GROUPS) -> Groups:
    """Under `missing: drop`, those without a value form a last group."""
    n, problems = study.n_subjects, Problems(study.ids)
    if by is None:
        return Groups(["All"], np.arange(n), np.zeros(n), np.zeros(n, dtype=np.intp))
    covariate = find_covariate(study, by, True, problems)
    problems.raise_any()
    assert covariate is not None
    followed = (covariate.start == 0) | (covariate.start < study.followup[covariate.subject])
    column = covariate.column.take(followed)
    known = np.flatnonzero(~column.missing)
    used = as_used(column.take(known), by, study, problems)
    problems.raise_any()
    _, first, position = np.unique(used.values, return_index=True, return_inverse=True)
    if len(first) > most:
        raise DataError(f"'{by}' has {len(first):,} values, too many to group by: the most is {most}.")
    of_spell = np.full(len(column.values), len(first))
    of_spell[known] = position
    labels = list(used.levels) if used.categorical else [used.show(row) for row in first]
    groups = Groups([*labels, MISSING], covariate.subject[followed], covariate.start[followed], of_spell)
    return groups.among(np.ones(n, dtype=bool))


def group_sizes(study: StudyData, groups: Groups) -> list[dict[str, Any]]:
    """Counts and follow-up for each group at entry, and then for all if there are several."""
    rows, at_entry = study.rows, groups.of_subject
    members = {groups.labels[group]: at_entry == group for group in np.unique(at_entry)}
    if len(members) > 1:
        members["Total"] = np.ones(study.n_subjects, dtype=bool)
    seen = np.bincount(rows.subject[rows.times > 0], minlength=study.n_subjects) > 0
    last_seen = study.entry_times.copy()
    np.fmax.at(last_seen, rows.subject, rows.times)
    return [
        {
            "label": label,
            "subjects": int(own.sum()),
            "visits": int((own[rows.subject] & (rows.times >= 0)).sum()),
            "unseen": int((own & ~seen).sum()),
            "events": {
                name: float(np.nansum(values[own[rows.subject]])) for name, values in rows.counts.items()
            },
            "time_at_risk": float(study.time_at_risk()[own].sum()),
            "time_seen": float((last_seen - study.entry_times)[own].sum()),
            "deaths": int(study.died[own].sum()),
            "followup": np.percentile(study.followup[own], [25, 50, 75]).tolist(),
        }
        for label, own in members.items()
    ]


def timeline_sample(study: StudyData, groups: Groups, seed: int = 1) -> Arrays:
    """Up to 100 subjects, by group and falling follow-up, and their visits or events with each one's row."""
    rng, rows = np.random.default_rng(seed), study.rows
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
        "entry": study.entry_times[chosen],
        "followup": study.followup[chosen],
        "died": study.died[chosen],
        "group": groups.of_subject[chosen],
        "row": place[rows.subject[records]],
        "time": rows.times[records],
        "count": counts[records],
    }

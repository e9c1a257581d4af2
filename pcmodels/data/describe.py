"""A study in a few lines of text."""

import numpy as np

from pcmodels.data.columns import Column
from pcmodels.data.problems import shorten
from pcmodels.data.study import Study
from pcmodels.errors import counted, listing


def describe(study: Study) -> str:
    rows, unit = study._rows, f" {study.time_unit}" if study.time_unit else ""
    low, median, high = np.percentile(study.followup, [0, 50, 100])
    sizes = [
        counted(study.n_subjects, "subject"),
        counted(study._record_count(), study.kind[:-1]),
        counted(int(study.died.sum()), "terminal event"),
    ]
    lines = [", ".join(sizes), f"Follow-up: median {median:g}{unit}, from {low:g} to {high:g}"]
    if study.kind == "visits":
        lines += [f"Events in '{name}': {np.nansum(values):,.0f}" for name, values in rows.counts.items()]
    for table in study._tables().values():
        lines.append(f"{table.source}: {counted(len(table), 'row')}")
        lines += [f"  {shorten(name)}: {describe_column(column)}" for name, column in table.columns.items()]
    return "\n".join([*lines, *(f"Note: {note}" for note in study.notes)])


def describe_column(column: Column) -> str:
    present = np.flatnonzero(~column.missing)
    if not len(present):
        return "all missing"
    if column.categorical:
        used = [shorten(column.levels[int(level)], 25) for level in np.unique(column.values[present])[:7]]
        what = f"text, {counted(len(np.unique(column.values[present])), 'level')} ({listing(used[:6])}"
        what += ", ...)" if len(used) > 6 else ")"
    else:
        ends = present[np.argmin(column.values[present])], present[np.argmax(column.values[present])]
        what = f"{column.kind}s from {column.show(ends[0])} to {column.show(ends[1])}"
    missing = len(column.values) - len(present)
    return (
        what
        + (f"; {missing:,} missing" if missing else "")
        + (f"; unusable: {column.doubt}" if column.doubt else "")
    )

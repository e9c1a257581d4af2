"""One check for each way in which a study's times, counts and flags can be wrong.

Values that are not finite are blank or already reported, so every check passes over them.
"""

import numpy as np

from pcmodels.arrays import Array, first_of_group, previous_in_group
from pcmodels.data.columns import number_text
from pcmodels.data.problems import Problems
from pcmodels.data.study import Rows

TOLERANCE = 1e-9


def check_not_negative(rows: Rows, name: str, times: Array, problems: Problems) -> None:
    advice = "Time counts from each subject's entry; correct or remove them."
    problems.check(rows, name, times < 0, "negative times", advice, lambda row: number_text(times[row]))


def check_repeats(rows: Rows, name: str, counted: Array, problems: Problems) -> None:
    """Among the rows marked `counted`, a subject has each time once."""
    chosen = np.flatnonzero(counted & np.isfinite(rows.times))
    again = (np.diff(rows.subject[chosen]) == 0) & (np.diff(rows.times[chosen]) == 0)
    earlier = dict(zip(chosen[1:][again].tolist(), chosen[:-1][again].tolist()))
    repeated = np.zeros(len(rows), dtype=bool)
    repeated[list(earlier)] = True
    problems.check(
        rows,
        name,
        repeated,
        "repeated id and time",
        "Delete the duplicates, or merge the rows into one.",
        lambda row: f"time {number_text(rows.times[row])} is also on row {rows.line[earlier[row]]}",
    )


def check_intervals(rows: Rows, name: str, problems: Problems) -> None:
    """Start-stop rows must begin at 0 and follow each other without gap or overlap."""
    assert rows.start is not None
    start, stop = rows.start, rows.times
    known = np.isfinite(start) & np.isfinite(stop)
    sound = np.bincount(rows.subject, ~known | (stop < start))[rows.subject] == 0
    before, first = previous_in_group(rows.subject, stop), first_of_group(rows.subject)
    slack = TOLERANCE * np.abs(stop[known]).max(initial=0.0)

    def interval(row: int) -> str:
        previous = "" if first[row] else f", after a row that ends at {number_text(before[row])}"
        return f"({number_text(start[row])}, {number_text(stop[row])}]{previous}"

    late = "These models need everyone followed from time 0; measure time from entry."
    faults = (
        (known & (stop < start), "rows that stop before they start", "Correct the times."),
        (sound & first & (start > slack), "late entry", late),
        (
            sound & ~first & (start < before - slack),
            "overlapping rows",
            "Start each where the one before stops.",
        ),
        (
            sound & ~first & (start > before + slack),
            "gaps between rows",
            "Add rows for the gaps, or end follow-up there.",
        ),
    )
    for bad, what, advice in faults:
        problems.check(rows, name, bad, what, advice, interval)


def check_within_followup(rows: Rows, name: str, followup: Array, what: str, problems: Problems) -> None:
    end = followup[rows.subject]
    problems.check(
        rows,
        name,
        np.isfinite(rows.times) & (rows.times > end),
        f"{what} after follow-up ends",
        "Correct the time or the follow-up, and check that both have one unit.",
        lambda row: f"time {number_text(rows.times[row])}, follow-up {number_text(end[row])}",
    )


def new_counts(rows: Rows, name: str, values: Array, cumulative: bool, problems: Problems) -> Array:
    """The events since the previous visit."""

    def show(row: int) -> str:
        return number_text(values[row])

    finite = np.isfinite(values)
    problems.check(
        rows, name, values < 0, "negative counts", "If they are codes for missing, blank them.", show
    )
    fractional = finite & (values != np.round(values))
    problems.check(rows, name, fractional, "fractional counts", "Counts must be whole numbers.", show)
    if not cumulative:
        return values
    chosen = np.flatnonzero(finite & np.isfinite(rows.times))
    before = np.zeros(len(rows))
    before[chosen] = previous_in_group(rows.subject[chosen], values[chosen])
    problems.check(
        rows,
        name,
        (values >= 0) & (values < before),
        "running totals that fall",
        "Correct them, or remove `cumulative: true` if these are new events at each visit.",
        lambda row: f"{show(row)} after {number_text(before[row])}",
    )
    return np.asarray(values - before)


def looks_cumulative(rows: Rows, counts: Array) -> bool:
    """Counts that never fall, over many chances to, are almost surely running totals."""
    before = previous_in_group(rows.subject, counts)
    chances = (before > 0) & np.isfinite(counts)
    return bool(chances.sum() >= 20 and (counts[chances] >= before[chances]).all())

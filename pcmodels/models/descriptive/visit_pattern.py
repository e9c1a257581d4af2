"""How irregular a study's visits are."""

import itertools
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from annotated_types import Le

from pcmodels.errors import DataError
from pcmodels.files.limits import MAX_TIMES
from pcmodels.runtime.arrays import first_of_group
from pcmodels.settings.values import Count, checked
from pcmodels.study.contents import StudyData
from pcmodels.study.study import Study, data_of

if TYPE_CHECKING:
    import pandas as pd

MOST_PERIODS = 8


def visit_pattern(study: Study, periods: int | None = None) -> "pd.DataFrame":
    """The share of subjects with no visit, one and more in each period, and the gaps between visits.

    On a strict schedule, nearly everyone has one visit in each period of the right length.

    Args:
        study: with visits.
        periods: how many equal ones. The default makes them about as long as the median gap, and takes at most 8.

    Returns:
        The columns `start`, `end`, `followed` (through the period), the shares `none`, `one` and `more`, and the
        quartiles `gap_q1`, `gap_median` and `gap_q3` of the gaps that end in the period.

    Raises:
        DataError: the study has no visits.

    Example:
        >>> pcm.visit_pattern(pcm.VisitWeightedGenerator().draw(), periods=3).shape
        (3, 9)
    """
    import pandas as pd

    return pd.DataFrame(
        pattern_rows(
            data_of(study),
            None if periods is None else checked("periods", periods, Annotated[Count, Le(MAX_TIMES)]),
        )
    )


def pattern_rows(study: StudyData, periods: int | None = None) -> list[dict[str, Any]]:
    entry, seen = study.entry_times, study.rows.times > study.entry_times[study.rows.subject]
    if study.kind != "visits" or not seen.any():
        raise DataError("The study has no visits after entry.")
    subject, time = study.rows.subject[seen], study.rows.times[seen]
    gaps = time - np.where(first_of_group(subject), entry[subject], np.roll(time, 1))
    start, gap = entry.min(), float(f"{np.median(gaps):.2g}")
    span = max(np.quantile(study.followup, 0.9, method="lower") - start, gap)
    if (
        periods is None
    ):  # around the multiples of the gap, so that a visit that is a little late stays in its period
        edges = start + gap * np.append(0, np.arange(int(np.clip(span / gap, 1, MOST_PERIODS))) + 1.5)
    else:
        edges = np.linspace(start, start + span, periods + 1)
    rows = []
    for low, high in itertools.pairwise(edges):
        inside = (time > low) & (time <= high)
        followed = (entry <= low) & (study.followup >= (high if periods else high - gap / 2))
        away = study.absences
        followed[away.subject[(away.start < (high if periods else high - gap / 2)) & (away.stop > low)]] = (
            False
        )
        counts = np.minimum(np.bincount(subject[inside], minlength=study.n_subjects), 2)[followed]
        shares = np.bincount(counts, minlength=3) / (len(counts) or np.nan)
        quartiles = np.percentile(gaps[inside], [25, 50, 75]) if inside.any() else np.full(3, np.nan)
        rows.append(
            {"start": float(low), "end": float(high), "followed": len(counts)}
            | dict(
                zip(
                    ("none", "one", "more", "gap_q1", "gap_median", "gap_q3"),
                    [*shares.tolist(), *quartiles.tolist()],
                )
            )
        )
    return rows

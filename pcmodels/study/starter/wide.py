"""A row per subject, with a numbered column for each visit or event."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pcmodels.files.columns import Column, find_name
from pcmodels.study.starter.draft import Draft, question
from pcmodels.study.starter.names import suggests, time_unit

_NUMBERED = re.compile(r"(.*?\D)(\d+)(\D*)")
_SLOT = re.compile(r"[ ._-](v|visit|m|mo|month|w|wk|week|d|day|y|yr|year|t)$", re.I)
_UNITS = {"m": "month", "w": "week", "d": "day", "y": "year"}


def find_wide(columns: Mapping[str, Column], draft: Draft) -> dict[str, list[Any]]:
    """The `wide` key, with slot numbers in the place of any times that the draft must ask for."""
    groups: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for name in columns:
        if found := _NUMBERED.fullmatch(name):
            groups[found[1], found[3]][int(found[2])] = name
    series = {stem: group for stem, group in groups.items() if len(group) > 1}
    timed = [stem for stem, group in series.items() if _holds_times(stem[0], columns[min(group.values())])]
    # Beside a time and a status, x1 and x2 are covariates.
    if (
        not timed
        and any(suggests(name, "status") for name in columns)
        and any(suggests(name, "time") for name in columns if not _NUMBERED.fullmatch(name))
    ):
        return {}
    if not series:
        return {}
    lead = timed[0] if timed else max(series, key=lambda stem: len(series[stem]))
    slots = sorted(series[lead])
    wide: dict[str, list[Any]] = {
        _unused(_SLOT.sub("", stem[0].strip(" ._-")) or "value", columns): [group[slot] for slot in slots]
        for stem, group in series.items()
        if sorted(group) == slots
    }
    draft.keys["wide"] = dict(wide)
    if not timed:
        unit = _unit(*lead)
        time = _unused(unit or "time", {**columns, **wide})
        wide[time] = slots
        numbered = not unit and slots == list(range(slots[0], slots[0] + len(slots)))
        text = f"List the {len(slots)} times since entry of {series[lead][slots[0]]} and the rest, as in {slots}."
        draft.keys["wide"][time] = question(text) if numbered else slots
    return wide


def _holds_times(stem: str, column: Column) -> bool:
    """The m of falls_m3 is the unit of the 3, where time_3 holds times."""
    return column.kind == "date" or (
        suggests(_SLOT.sub("", stem.strip(" ._-")), "time") and not column.categorical
    )


def _unit(before: str, after: str) -> str | None:
    mark = found[1] if (found := _SLOT.search(before.strip(" ._-"))) else after.strip(" ._-")
    if re.fullmatch(r"m|mo|w|wk|d|y|yr", mark, re.I):
        return _UNITS[mark[0].lower()]
    return (time_unit(mark) or "").removesuffix("s") or None


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    return _unused(f"{name}_each", taken) if find_name(name, taken, "") else name

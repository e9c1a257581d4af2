"""Columns, levels and terms in the user's words, and effects in the user's units.

Labels are keyed by a column or term; by `column=level`; and by `per column` for the step of an effect.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pcmodels.design.formulas.time_terms import split_period
from pcmodels.report.numbers import Row
from pcmodels.settings.units import PER_YEAR

Labels = Mapping[str, str]
INTERCEPT = "Intercept"
PROCESSES = {
    "response": "Response",
    "visits": "Visits",
    "terminal": "Terminal event",
    "dropout": "Dropout",
    "frailty": "Frailty",
}
_WORD = re.compile(r"(?P<name>[^\W\d][\w.]*)(?:\[T\.(?P<level>[^\]]*)\])?")


def label(term: str, labels: Labels) -> str:
    def word(found: re.Match[str]) -> str:
        name, level = found["name"], found["level"]
        return labels.get(name, name) + ("" if level is None else f" ({level_name(name, level, labels)})")

    return labels.get(term) or _WORD.sub(word, re.sub(r"^I\(([^()]*)\)$", r"\1", term))


def level_name(name: str, level: str, labels: Labels) -> str:
    """A level, or a contrast such as `1 - 0`."""
    if f"{name}={level}" in labels:
        return labels[f"{name}={level}"]
    return "".join(labels.get(f"{name}={part}", part) for part in re.split("( [-/] )", level))


def group_name(name: str | None, level: str, labels: Labels) -> str:
    """A level that has a label can stand alone."""
    return labels.get(f"{name}={level}") or (f"{label(name, labels)} = {level}" if name else level)


class TermParts(NamedTuple):
    stem: str
    suffix: str  # the type or the event number that it is for
    when: str  # its period in words, if it is the whole effect in that period


def split_term(term: str, summary: Row) -> TermParts:
    types = map(re.escape, summary["responses"]) if summary["settings"].get("effects") == "by_type" else ()
    found = re.fullmatch(rf"(.+)\[({'|'.join([r'event [0-9]+', *types])})\]", term)
    stem, suffix = (found[1], found[2]) if found else (term, "")
    timeless, period = split_period(stem)
    if not period or timeless not in summary["contrasts"]:
        return TermParts(stem, suffix, "")
    when = f"after {period[:-1]}" if period.endswith("+") else "from " + re.sub(r"(?<=\d)-", " to ", period)
    unit = summary["time_unit"]
    return TermParts(timeless, suffix, f"{when} {unit}" if unit else when.replace(" ", " time ", 1))


def step_of(term: str, summary: Row, labels: Labels) -> str | None:
    stem = split_term(term, summary).stem
    return None if "level" in summary["contrasts"].get(stem, {}) else labels.get(f"per {stem}")


def term_name(term: str, summary: Row, labels: Labels) -> str:
    """A factor's term becomes `name: level vs reference`."""
    stem, suffix, when = split_term(term, summary)
    contrast, text = summary["contrasts"].get(stem, {}), label(stem, labels)
    if "level" in contrast and (stem not in labels or stem == contrast["name"]):
        level, reference = (
            level_name(contrast["name"], contrast[key], labels) for key in ("level", "reference")
        )
        if stem != contrast["name"] or (level, reference) != ("1", "0"):
            text = f"{label(contrast['name'], labels)}: {level} vs {reference}"
    step = step_of(term, summary, labels)
    scope = ", ".join(filter(None, [label(suffix, labels), when]))
    return text + (f", per {step}" if step else "") + (f" ({scope})" if scope else "")


def response_label(summary: Row, labels: Labels) -> str:
    if summary["records"] == "events":
        return labels.get(summary["responses"][0]) or labels.get("event", "events")
    return " and ".join(label(name, labels) for name in summary["responses"])


def per_time(unit: str | None) -> tuple[str, float]:
    """How rates are given, and the factor on one per unit of time."""
    return ("per 100 person-years", 100 * PER_YEAR[unit]) if unit in PER_YEAR else ("per unit of time", 1.0)


def is_rate_difference(row: Row) -> bool:
    return row["scale"] == "difference" and bool(re.search("rate|hazard", row["outcome"]))


def shown(row: Row, summary: Row, labels: Labels) -> dict[str, Any]:
    """A row of estimates with its name, for the covariate's step and per 100 person-years."""
    step = step_of(row["term"], summary, labels) if row["scale"] != "variance" else None
    factor = (float(step.split()[0]) if step else 1.0) * (
        per_time(summary["time_unit"])[1] if is_rate_difference(row) else 1.0
    )
    scaled = {key: row[key] * factor for key in ("estimate", "se", "lower", "upper")}
    return {
        **row,
        **scaled,
        "name": row["term"] if row["scale"] == "variance" else term_name(row["term"], summary, labels),
    }


def shown_effects(summary: Row, labels: Labels, process: str | None = None) -> list[dict[str, Any]]:
    """Without any intercept, which is a level and no effect."""
    rows = (
        row for row in summary["estimates"] if process in (None, row["process"]) and row["term"] != INTERCEPT
    )
    return [shown(row, summary, labels) for row in rows]


def shown_like_response(rows: list[Row], summary: Row, labels: Labels) -> list[dict[str, Any]]:
    """Estimates from further fits of the same model."""
    return [shown({**summary["estimates"][0], **row}, summary, labels) for row in rows]

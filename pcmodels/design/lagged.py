"""Terms that earlier visits decide: `last()` and the history terms."""

import ast
import re
from dataclasses import dataclass, replace

import numpy as np

from pcmodels.design.formulas.expressions import expression_uses
from pcmodels.design.formulas.specials import depths, split_outside_brackets
from pcmodels.design.responses import measured_column, measured_response
from pcmodels.errors import ConfigError, counted, suggestion
from pcmodels.files.columns import Column
from pcmodels.runtime.arrays import Array, cumulate_in_group, last_of_group
from pcmodels.study.contents import StudyData
from pcmodels.study.covariates import Covariate
from pcmodels.study.problems import Problems

KINDS = ("visits_before", "visits_within(6)", "time_since_visit")
SINCE_VISIT = "time_since_visit"
_OPENING = re.compile(
    r"`[^`]*`|(?<![\w.])(?:(last|visits_within)\s*\(|(visits_before|time_since_visit)(?![\w.]))"
)
# Midpoints and window edges often fall on a visit time, and a change of unit must not flip them.
TOLERANCE = 1e-11


def window_of(term: str) -> float | None:
    """The width of a `visits_within` term, and None for the other two."""
    if term in ("visits_before", "time_since_visit"):
        return None
    match = (
        re.fullmatch(r"visits_within\(\s*(\d*\.?\d+(?:[eE][+-]?\d+)?)\s*\)", term)
        if isinstance(term, str)
        else None
    )
    if match is None or float(match[1]) <= 0:
        raise ConfigError(f"`history` cannot hold {term!r}. {suggestion(term, KINDS)}")
    return float(match[1])


@dataclass(frozen=True)
class LaggedTerms:
    right: str  # with a plain name standing in for each
    written: dict[str, str]  # by those names

    def restored(self, term: str) -> str:
        return re.sub(r"_lag\d+_", lambda name: self.written.get(name[0], name[0]), term)


def lagged_terms(right: str) -> LaggedTerms:
    names: dict[str, str] = {}
    done, rest = "", right
    while found := _OPENING.search(rest):
        end = found.end()
        if found[1]:
            closing = (at for at, _, depth in depths(rest[end:]) if depth < 0)
            end += next(closing, len(rest)) + 1
        text = rest[found.start() : end]
        if found[1] or found[2]:
            last_arguments(text) if found[1] == "last" else window_of(text)
            text = names.setdefault(text, f"_lag{len(names)}_")
        done, rest = done + rest[: found.start()] + text, rest[end:]
    done += rest
    if (since := names.get(SINCE_VISIT)) and any(
        since in term and term.strip() != since for term in split_outside_brackets(done, "+")
    ):
        raise ConfigError(
            "`time_since_visit` must be a term of its own. For a curved effect, add terms such as visits_within(6)."
        )
    return LaggedTerms(done, {name: text for text, name in names.items()})


def last_arguments(text: str) -> tuple[str, float | str | None]:
    """The expression, and its value before the first visit."""
    expression, *rest = (part.strip() for part in split_outside_brackets(text[text.index("(") + 1 : -1], ","))
    try:
        (first,) = map(ast.literal_eval, rest or ["None"])
    except (SyntaxError, ValueError):
        first = ()
    if not text.endswith(")") or not expression or not isinstance(first, int | float | str | None):
        raise ConfigError(f"'{text}' must read last(y), or last(y, 0) with the value before the first visit.")
    expression_uses(expression)
    return expression, first


def stepping(initial: Column, subject: Array, start: Array, values: Array) -> Covariate:
    """Of several values that start together, the last one given holds."""
    n = len(initial.values)
    subject, start = np.append(np.arange(n), subject), np.append(np.zeros(n), start)
    order = np.lexsort((start, subject))
    order = order[last_of_group(subject[order]) | last_of_group(start[order])]
    return Covariate(
        replace(initial, values=np.append(initial.values, values)[order]), subject[order], start[order]
    )


def history_covariate(study: StudyData, term: str, subject: Array, time: Array) -> Covariate:
    """Of the visits given. `time_since_visit` lacks its t, which is the same for everyone."""
    if term == SINCE_VISIT:
        return stepping(Column(-study.entry_times), subject, time, -time)
    jumps = np.ones(len(time))
    if (width := window_of(term)) is not None:
        expiry = np.maximum(time + width - TOLERANCE * time.max(), time)
        subject, time, jumps = np.tile(subject, 2), np.append(time, expiry), np.append(jumps, -jumps)
        order = np.lexsort((time, subject))
        subject, time, jumps = subject[order], time[order], jumps[order]
    return stepping(Column(np.zeros(study.n_subjects)), subject, time, cumulate_in_group(subject, jumps))


def last_value(study: StudyData, text: str, notes: list[str]) -> Covariate:
    """Missing before a subject's first value, unless `text` says what it is then."""
    (expression, first), rows, problems = last_arguments(text), study.rows, Problems(study.ids)
    name = expression.strip("`")
    column = None if rows.find(name) is None else measured_column(study, name, False, problems)
    if column is None or not column.categorical or (column.is_yes_no and not isinstance(first, str)):
        column = Column(measured_response(replace(study, drop_missing=True), expression, problems))
    if first is not None and isinstance(first, str) != column.categorical:
        kind = "a level in quotes" if column.categorical else "a number"
        problems.add(f"In '{text}', the value before the first visit must be {kind}.")
    problems.raise_any()
    if isinstance(first, str):
        column = replace(column, levels=tuple(dict.fromkeys((*column.levels, first))), codes=())
        first = column.levels.index(first)
    timed = ~np.isnan(rows.times)
    if blank := int((timed & column.missing).sum()):
        notes.append(f"{text} passes over {counted(blank, 'visit')} with no value, and keeps the one before.")
    known = timed & ~column.missing
    subject, time = rows.subject[known], rows.times[known]
    initial = replace(column, values=np.full(study.n_subjects, np.nan if first is None else float(first)))
    return stepping(
        initial, subject, np.where(time > study.entry_times[subject], time, 0.0), column.values[known]
    )

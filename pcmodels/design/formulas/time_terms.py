"""Terms that depend on time: `period()`, and functions of the time column.

Such a term is a part that is free of time, multiplied by one that depends on time alone. Formulaic codes the
first, with a column of ones standing in for the second.
"""

import functools
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmodels.design.formulas.terms import covariates_of, design_matrix, factor_uses, parse
from pcmodels.errors import ConfigError
from pcmodels.files.columns import Column, number_text
from pcmodels.runtime.arrays import Array

Multipliers = Mapping[str, Mapping[str, Array]]  # by stand-in, the names and values of what it stands for
_PERIOD = re.compile(r":period\[([^\]]*)\]|^period\[([^\]]*)\]:")


@dataclass(frozen=True)
class TimeTerms:
    right: str  # with the stand-ins
    periods: tuple[tuple[str, tuple[float, ...]], ...] = ()  # each stand-in, with its cuts
    functions: tuple[tuple[str, str], ...] = ()  # each stand-in, with its expression
    absorbed: tuple[str, ...] = ()  # terms of time alone, which the baseline holds

    @property
    def stand_ins(self) -> list[str]:
        return [name for name, _ in (*self.periods, *self.functions)]

    @property
    def cuts(self) -> set[float]:
        return {cut for _, cuts in self.periods for cut in cuts}


@functools.lru_cache(maxsize=256)
def time_terms(right: str, time_name: str | None) -> TimeTerms:
    if not re.search(r"\bperiod\s*\(", right) and time_name not in covariates_of(right).names:
        return TimeTerms(right)
    stand_ins: dict[str, str] = {}
    written, absorbed = [], []
    for term in parse(right):
        parts = []
        for factor in term.factors:
            names, text = factor_uses(factor).names, _written(factor)
            if time_name in names and len(names) > 1:
                raise ConfigError(
                    f"'{factor.expr}' mixes time with other columns. Write it as an interaction, such as "
                    f"arm:{time_name} or arm:log1p({time_name})."
                )
            if time_name in names or factor.expr.startswith("period("):
                text = stand_ins.setdefault(text, f"_time{len(stand_ins)}_")
            parts.append(text)
        if set(parts) <= set(stand_ins.values()):
            absorbed.append(":".join(factor.expr for factor in term.factors))
        else:
            written.append(":".join(parts))
    # With the terms of time alone in place, a factor beside them gets contrasts, and not a column for every level.
    alone = [":".join(name for name in stand_ins.values() if name in term.split(":")) for term in written]
    return TimeTerms(
        " + ".join([*filter(None, alone), *written]),
        tuple((name, _cuts(text)) for text, name in stand_ins.items() if text.startswith("{period(")),
        tuple((name, text) for text, name in stand_ins.items() if not text.startswith("{period(")),
        tuple(absorbed),
    )


def _written(factor: Any) -> str:
    return {"python": "{{{}}}", "lookup": "`{}`"}.get(factor.eval_method.value, "{}").format(factor.expr)


def without_functions_of_time(right: str, time_name: str) -> str:
    """The same terms without them, so that arm:month leaves arm."""
    terms = ([f for f in term.factors if time_name not in factor_uses(f).names] for term in parse(right))
    return " + ".join(dict.fromkeys(":".join(map(_written, factors)) for factors in terms if factors))


def terms_within(right: str, names: Collection[str]) -> list[str]:
    """What is left of the terms without the factors that use other columns, or periods."""
    terms = (
        [f for f in term.factors if (used := factor_uses(f).names) and set(used) <= set(names)]
        for term in parse(right)
    )
    return list(dict.fromkeys(":".join(map(_written, factors)) for factors in terms if factors))


def _cuts(text: str) -> tuple[float, ...]:
    try:
        cuts = tuple(map(float, text.removeprefix("{period(").removesuffix(")}").split(",")))
    except ValueError:
        cuts = ()
    if not cuts or not (np.diff([0.0, *cuts]) > 0).all():
        raise ConfigError(f"'{text[1:-1]}' must list rising, positive times, as in arm:period(6, 12).")
    return cuts


def period_names(cuts: Sequence[float]) -> list[str]:
    edges = list(map(number_text, (0, *cuts)))
    return [*(f"{start}-{stop}" for start, stop in itertools.pairwise(edges)), f"{edges[-1]}+"]


def period_indicators(terms: TimeTerms, start: Array) -> Multipliers:
    """For spells that begin at `start`."""
    found = {}
    for stand_in, cuts in terms.periods:
        period = np.searchsorted(cuts, start, side="right")
        found[stand_in] = {
            f"period[{name}]": (period == k) * 1.0 for k, name in enumerate(period_names(cuts))
        }
    return found


def time_functions(terms: TimeTerms, time_name: str, fitted: Array, times: Array) -> Multipliers:
    """At `times`, with any knots taken from the times `fitted`."""
    found = {}
    for stand_in, text in terms.functions:
        values, names = design_matrix(
            text, {time_name: Column(fitted)}, len(times), {time_name: Column(times)}
        )
        found[stand_in] = dict(zip(names, values.T))
    return found


def expanded(
    name: str, others: list[str], periods: Multipliers, functions: Multipliers
) -> Iterator[tuple[str, list[Array], list[Array]]]:
    """The terms that a coded column stands for: each one's name, and its factors of period and of time."""
    parts, every = name.split(":"), {**periods, **functions}
    present = [part for part in parts if part in every]
    if len(present) == len(parts):
        return
    choices = []
    for stand_in in present:
        # Beside the term itself, the later periods are differences from the first.
        has_own = stand_in in periods and ":".join(part for part in parts if part != stand_in) in others
        choices.append(list(every[stand_in])[has_own:])
    for chosen in itertools.product(*choices):
        picks = dict(zip(present, chosen))
        yield (
            ":".join(picks.get(part, part) for part in parts),
            [periods[key][pick] for key, pick in picks.items() if key in periods],
            [functions[key][pick] for key, pick in picks.items() if key in functions],
        )


def split_period(term: str) -> tuple[str, str]:
    """The term without its period, and the period, such as `0-6` or `6+`."""
    found = _PERIOD.search(term)
    return (term[: found.start()] + term[found.end() :], found[1] or found[2]) if found else (term, "")


def constancy_contrasts(terms: list[str]) -> dict[str, Array]:
    """For each effect that has periods, the contrasts that are zero if it is constant."""
    stems: dict[str, list[int]] = {}
    for position, term in enumerate(terms):
        if (stem := _PERIOD.sub("", term)) != term:
            stems.setdefault(stem, []).append(position)
    found: dict[str, list[Array]] = {}
    for stem, positions in stems.items():
        rows = np.eye(len(terms))[positions]
        whole = "period[0-" in terms[positions[0]]
        found.setdefault(re.sub(r"\[T\.[^\]]*\]", "", stem), []).append(
            np.diff(rows, axis=0) if whole else rows
        )
    return {stem: np.vstack(parts) for stem, parts in found.items()}

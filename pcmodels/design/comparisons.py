"""Comparisons of a covariate's values, as differences in the response's terms, averaged over the subjects."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcmodels.design.coding import Coding
from pcmodels.design.formulas.terms import covariates_of, design_matrix, factor_uses, parse
from pcmodels.design.formulas.time_terms import period_names, time_terms
from pcmodels.design.grouping import MOST_GROUPS
from pcmodels.design.prepared import Prepared
from pcmodels.errors import ConfigError, DataError, UnsupportedError, suggestion
from pcmodels.files.columns import Column, find_name, number_text
from pcmodels.runtime.arrays import Array, distinct_rows
from pcmodels.settings.values import Value, checked

ROWS_AT_ONCE = 200_000


def coded_values(name: str, column: Column, given: Sequence[Value] | None) -> dict[str, float]:
    """By their text, the values as the column holds them. The default is all."""
    if column.categorical:
        known = {level: float(position) for position, level in enumerate(column.levels)}
        texts = [value if isinstance(value, str) else number_text(value) for value in given or known]
        for text in (text for text in texts if text not in known):
            raise DataError(f"'{name}' has no level '{text}'. {suggestion(text, known)}")
        return {text: known[text] for text in texts}
    if not given:
        given = list(np.unique(column.values))
        if len(given) > MOST_GROUPS:
            example = f"`values=[{given[0]:g}, {given[-1]:g}]`"
            raise DataError(f"'{name}' has {len(given):,} values, so choose some, as in {example}.")
    return {number_text(value): value for value in (checked("values", own, float) for own in given)}


def response_columns(coding: Coding) -> list[str]:
    """Those in the response's terms, in the formula's order and without time."""
    return [name for name in covariates_of(coding.formulas["response"]).names if name != coding.time_name]


@dataclass(frozen=True, eq=False)
class Exposure:
    """One column of a formula, and how the response's terms depend on it."""

    prepared: Prepared
    name: str
    members: Array | None = None  # the subjects to average over, if not all

    @classmethod
    def named(cls, prepared: Prepared, name: str) -> "Exposure":
        coding = prepared.coding
        if (found := find_name(name, response_columns(coding), "the formula")) is None:
            hint = suggestion(name, response_columns(coding)) if response_columns(coding) else ""
            raise ConfigError(f"The formula has no covariate '{name}'. {hint}".strip())
        return cls(prepared, found)

    @cached_property
    def _coding(self) -> Coding:
        coding = self.prepared.coding
        return replace(coding, formulas={"response": coding.formulas["response"]})

    @property
    def column(self) -> Column:
        return self._coding.columns[self.name]

    @cached_property
    def _factors(self) -> list[Any]:
        """Those of every term that uses the column."""
        terms = parse(self._coding.formulas["response"])
        own = (term.factors for term in terms if any(self.name in factor_uses(f).names for f in term.factors))
        return list(itertools.chain(*own))

    @cached_property
    def modifiers(self) -> list[str]:
        """The other columns that its effect depends on."""
        names = dict.fromkeys(name for factor in self._factors for name in factor_uses(factor).names)
        return [name for name in names if name not in (self.name, self._coding.time_name)]

    @property
    def follows_time(self) -> bool:
        return any(self._coding.time_name in factor_uses(factor).names for factor in self._factors)

    @cached_property
    def periods(self) -> dict[str, float]:
        """If its effect has periods: each one's name, such as `0-6`, and a time within it."""
        own = [factor.expr for factor in self._factors if factor.expr.startswith("period(")]
        cuts = sorted({cut for text in own for cut in time_terms(text, None).cuts})
        return dict(zip(period_names(cuts), [*cuts, np.nextafter(cuts[-1], np.inf)])) if cuts else {}

    @cached_property
    def levels(self) -> dict[str, float] | None:
        """With the reference first. None for a number, unless that is 0 or 1 or declared a factor."""
        values = np.unique(self.column.values)
        is_factor = self.name in covariates_of(self._coding.formulas["response"]).factors
        if not (self.column.categorical or is_factor or values.tolist() == [0, 1]):
            return None
        names = self.column.used_levels() if self.column.categorical else list(map(number_text, values))
        levels = dict(zip(names, values.tolist()))
        if is_factor and (coded := self._coded_alone(values)) is not None:  # C() can name another reference
            return dict(sorted(levels.items(), key=lambda pair: bool(coded[names.index(pair[0])].any())))
        return levels

    @cached_property
    def expression(self) -> str | None:
        """How the formula writes it, such as `log(dose)`, if always alike and with no other column."""
        own = {factor.expr: factor for factor in self._factors if self.name in factor_uses(factor).names}
        (text, factor), *others = own.items()
        return None if others or set(factor_uses(factor).names) != {self.name} else str(text)

    def _coded_alone(self, values: Array) -> Array | None:
        """Values by the columns that `expression` makes of them."""
        if self.expression is None:
            return None
        text = f"`{self.name}`" if self.expression == self.name else f"{{{self.expression}}}"
        new = {self.name: replace(self.column, values=values)}
        return design_matrix(text, {self.name: self.column}, len(values), new)[0]

    @cached_property
    def unit(self) -> tuple[float, float, float] | None:
        """If `expression` is one number: the values at which it is least and greatest, and its range."""
        values = np.unique(self.column.values)
        coded = self._coded_alone(values)
        if coded is None or coded.shape[1] > 1:
            return None
        return float(values[coded.argmin()]), float(values[coded.argmax()]), float(np.ptp(coded))

    def require_identified(self) -> None:
        if self._coding.is_absorbed(self.name):
            raise UnsupportedError(
                f"'{self.name}' is in strata(), so its values have baselines of their own, and no coefficient "
                f"compares them. `standardise` compares their curves."
            )

    @cached_property
    def _subjects(self) -> tuple[dict[str, Column], Array]:
        """Each subject's columns at entry, and their weight in an average."""
        design = self.prepared.design
        columns = self._coding.at_entry(design)
        weights = design.weights * (
            1.0 if self.members is None else np.isin(np.arange(design.n), self.members)
        )
        return columns, weights

    @cached_property
    def sizes(self) -> dict[str, int]:
        """How many subjects have each of the `levels` at some time."""
        owners = self._coding.owners(self.prepared.design)
        used = self._subjects[1][owners] > 0
        pairs = distinct_rows(np.column_stack([self.column.values[used], owners[used]]))[0]
        counts = dict(zip(*np.unique(pairs[:, 0], return_counts=True)))
        return {level: int(counts.get(value, 0)) for level, value in (self.levels or {}).items()}

    def quantiles(self, shares: Sequence[float]) -> list[float]:
        """Of the subjects' values at entry, to three significant digits of their range."""
        values = self._coding.at_entry(self.prepared.design)[self.name].values
        values = values[~np.isnan(values)] if np.nanmax(values) > np.nanmin(values) else self.column.values
        found = np.round(
            np.quantile(values, shares, method="nearest"), 2 - int(np.log10(np.ptp(values)) // 1)
        )
        return list(np.clip(found, values.min(), values.max()).tolist())

    def term_means(
        self, values: Sequence[float], at: Mapping[str, float], time: float, *, added: bool = False
    ) -> tuple[Array, list[str]]:
        """Values by terms: their means over the subjects, had everyone that value and those of `at`; and the terms.

        With `added`, each value is added to the subject's own.
        """
        columns, weights = self._subjects
        varying = [name for name in (*self.modifiers, *([self.name] if added else [])) if name not in at]
        known = np.column_stack([np.zeros(len(weights)), *(columns[name].values for name in varying)])
        used = (weights > 0) & ~np.isnan(known).any(axis=1)
        if added and any(
            factor.expr.startswith("bs(") for factor in self._factors
        ):  # which ends with the data
            shifted = columns[self.name].values[:, None] + np.array(values)
            used &= ((shifted >= self.column.values.min()) & (shifted <= self.column.values.max())).all(
                axis=1
            )
        if not used.any():
            raise DataError(
                f"That step takes every subject's '{self.name}' beyond the data. Take a smaller one."
            )
        rows, position = distinct_rows(known[used])
        shares = np.bincount(position, weights[used]) / weights[used].sum()
        terms: list[str] = []
        means, at_once = [], max(ROWS_AT_ONCE // len(rows), 1)
        for start in range(0, len(values), at_once):
            batch = np.array(values[start : start + at_once])
            size = len(batch) * len(rows)
            # A column that shares no term with this one may have any value: its terms cancel.
            new = {
                name: np.full(size, at.get(name, own.values[0])) for name, own in self._coding.columns.items()
            }
            new |= {name: np.tile(own, len(batch)) for name, own in zip(varying, rows.T[1:])}
            new[self.name] = np.repeat(batch, len(rows)) + (new[self.name] if added else 0.0)
            given = {name: replace(own, values=new[name]) for name, own in self._coding.columns.items()}
            x, terms = self._coding.terms_at(given, size, time)
            means += [shares @ part for part in np.split(x, len(batch))]
        return np.array(means), terms


def level_sizes(prepared: Prepared) -> dict[str, dict[str, int]]:
    """For each column of the response's terms that has levels, with the reference first."""
    exposures = (Exposure(prepared, name) for name in response_columns(prepared.coding))
    return {own.name: own.sizes for own in exposures if own.levels}

"""The numbers that one analysis needs from a study."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pcmodels.runtime.arrays import (
    Array,
    Arrays,
    cumulate_in_group,
    distinct_rows,
    last_of_group,
    latest_row,
    sum_by,
)

T = TypeVar("T")

_ARRAYS = ("followup", "died", "subject", "time", "response", "spell_subject", "spell_start", "x")


@dataclass(frozen=True, eq=False)
class Design:
    """Subjects, their records (visits or events) and their spells of constant covariates.

    Records are sorted by subject and time, and spells by subject and start. A spell holds over
    (start, next start]; each subject's first starts at 0. Without changes, spells are subjects.
    """

    followup: Array
    died: Array
    subject: Array
    time: Array
    response: Array  # a column per response; counts are new since the previous visit
    spell_subject: Array
    spell_start: Array
    x: Array
    terms: list[str]
    responses: list[str]
    formula_columns: dict[str, list[int]] = field(default_factory=dict)  # each formula's columns of x

    @property
    def n(self) -> int:
        return len(self.followup)

    @property
    def time_varying(self) -> bool:
        return len(self.spell_subject) > self.n

    @cached_property
    def columns(self) -> Array:
        """x transposed. NumPy is many times faster along rows than down a narrow matrix."""
        return np.ascontiguousarray(self.x.T)

    @cached_property
    def centre(self) -> Array:
        return np.asarray(self.columns.mean(axis=1))

    @cached_property
    def scale(self) -> Array:
        return np.where(np.ptp(self.columns, axis=1) > 0, self.columns.std(axis=1), 1.0)

    @cached_property
    def z(self) -> Array:
        """Standardised covariates, in which every equation is solved."""
        return self.standardise(self.x)

    def standardise(self, x: Array) -> Array:
        return np.ascontiguousarray((x - self.centre) / self.scale)

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct rows of z, and each spell's position among them."""
        return distinct_rows(self.z)

    @cached_property
    def time_order(self) -> Array:
        return np.argsort(self.time, kind="stable")

    @cached_property
    def spell_end(self) -> Array:
        """Where the next spell starts; the last one never ends."""
        return np.where(last_of_group(self.spell_subject), np.inf, np.roll(self.spell_start, -1))

    @cached_property
    def record_spell(self) -> Array:
        return self.spell_at(self.subject, self.time)

    def spell_at(self, subject: Array, time: Array) -> Array:
        if not self.time_varying:
            return subject
        return latest_row(self.spell_subject, self.spell_start, subject, time)

    @cached_property
    def running_totals(self) -> Array:
        return cumulate_in_group(self.subject, self.response)

    @cached_property
    def integral_offset(self) -> Array:
        """Within a spell, the integral of z over (0, t] is this plus t times z."""
        length = np.where(np.isfinite(self.spell_end), self.spell_end - self.spell_start, 0.0)
        area = self.z * length[:, None]
        return np.asarray(
            cumulate_in_group(self.spell_subject, area) - area - self.z * self.spell_start[:, None]
        )

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A result that the design and `key` determine, so that the models fitted to one design can share it."""
        if key not in self._results:
            self._results[key] = compute()
        result: T = self._results[key]
        return result

    @cached_property
    def _results(self) -> dict[Hashable, Any]:
        return {}

    def by_subject(self, spell_values: Array) -> Array:
        return sum_by(self.spell_subject, spell_values, self.n) if self.time_varying else spell_values

    def take(self, chosen: Array) -> "Design":
        """The design of the chosen subjects. One who is chosen twice becomes two."""
        subject, records = _rows_of(self.subject, chosen, self.n)
        spell_subject, spells = _rows_of(self.spell_subject, chosen, self.n)
        return replace(
            self,
            followup=self.followup[chosen],
            died=self.died[chosen],
            subject=subject,
            time=self.time[records],
            response=self.response[records],
            spell_subject=spell_subject,
            spell_start=self.spell_start[spells],
            x=self.x[spells],
        )

    def keep_records(self, kept: Array) -> "Design":
        return replace(self, subject=self.subject[kept], time=self.time[kept], response=self.response[kept])

    def to_bundle(self) -> tuple[Arrays, dict[str, Any]]:
        header = {"terms": self.terms, "responses": self.responses, "formula_columns": self.formula_columns}
        return {name: getattr(self, name) for name in _ARRAYS}, header

    @classmethod
    def from_bundle(cls, arrays: Arrays, header: dict[str, Any]) -> "Design":
        stored: dict[str, Any] = header | arrays
        return cls(**{part.name: stored[part.name] for part in fields(cls)})


def _rows_of(owner: Array, chosen: Array, n: int) -> tuple[Array, Array]:
    sizes = np.bincount(owner, minlength=n)
    taken = sizes[chosen]
    new_owner = np.repeat(np.arange(len(chosen)), taken)
    shift = (np.cumsum(sizes) - sizes)[chosen] - (np.cumsum(taken) - taken)
    return new_owner, np.arange(len(new_owner)) + shift[new_owner]

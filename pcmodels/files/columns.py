"""A column of a study, and finding one by name."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pcmodels.errors import DataError, shorten
from pcmodels.runtime.arrays import Array

Kind = Literal["number", "text", "factor", "date"]


@dataclass(frozen=True, eq=False)
class Column:
    """Values are floats, with NaN for missing.

    For text, and for a factor (text that the file declares categorical), they index `levels`.
    Dates are days since 1970.
    """

    values: Array
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    codes: tuple[float, ...] = ()  # the numbers behind a labelled factor's levels
    doubt: str = ""  # why the column cannot be read without guessing
    # The rest serves to turn a column into times, and is not stored.
    unit: str = ""  # of durations
    offsets: Array | None = None  # of zoned dates from UTC, in days; `values` are local times
    zone_unknown: bool = False

    @property
    def categorical(self) -> bool:
        return self.kind in ("text", "factor")

    @property
    def missing(self) -> Array:
        return np.isnan(self.values)

    def take(self, rows: Array) -> "Column":
        offsets = None if self.offsets is None else self.offsets[rows]
        return replace(self, values=self.values[rows], offsets=offsets)

    @property
    def is_yes_no(self) -> bool:
        return [level.casefold() for level in self.levels] == ["no", "yes"]

    def used_levels(self) -> list[str]:
        return [self.levels[int(value)] for value in np.unique(self.values[~self.missing])]

    def shown_values(self) -> list[str]:
        """The values that occur, as a user would write them."""
        if self.categorical:
            return self.used_levels()
        return [
            self.show(row) for row in np.unique(self.values, return_index=True)[1] if not self.missing[row]
        ]

    def by_level(self, per_level: Iterable[Any], missing: Any = np.nan) -> Array:
        """Look up a value for each row's level. Numbers and dates have none."""
        if not self.categorical:
            return np.full(len(self.values), missing)
        table = np.array([*per_level, missing])
        return np.asarray(table[np.nan_to_num(self.values, nan=-1).astype(int)])

    def show(self, row: int) -> str:
        value = self.values[row]
        if np.isnan(value):
            return "blank"
        if self.kind == "date":
            return str(np.datetime64(int(value // 1), "D"))
        return f"'{shorten(self.levels[int(value)])}'" if self.categorical else number_text(value)

    def in_levels_of(self, other: "Column") -> Array:
        """The values in the coding of `other`, with infinity for a level that it lacks."""
        if not (self.categorical and other.categorical):
            return (
                self.values
                if self.categorical == other.categorical
                else np.where(self.missing, np.nan, np.inf)
            )
        position = {level: index for index, level in enumerate(other.levels)}
        return self.by_level(position.get(level, np.inf) for level in self.levels)

    def layout(self) -> dict[str, Any]:
        return {"kind": self.kind, "levels": self.levels, "codes": self.codes, "doubt": self.doubt}

    @classmethod
    def restore(cls, values: Array, layout: dict[str, Any]) -> "Column":
        return cls(values, layout["kind"], tuple(layout["levels"]), tuple(layout["codes"]), layout["doubt"])


def number_text(value: float) -> str:
    return f"{value:.15g}"


@functools.lru_cache(maxsize=2**15)  # `wide` can look for thousands of names among as many
def plain_name(name: str) -> str:
    """A name without the differences of case, spacing and punctuation that exports introduce."""
    return re.sub(r"[\s._-]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def find_name(name: str, names: Iterable[str], source: str) -> str | None:
    """The column that `name` means: an exact match, or else the only one that differs just in style."""
    known = list(names)
    if name in known:
        return name
    plain = plain_name(name)
    alike = [candidate for candidate in known if plain_name(candidate) == plain]
    if len(alike) > 1:
        raise DataError(f"{source}: '{name}' could mean any of the columns {alike}. Write the name exactly.")
    return alike[0] if alike else None

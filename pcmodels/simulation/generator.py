"""What every data generator has."""

import functools
import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar, Literal, get_args, get_origin

import numpy as np

from pcmodels.arrays import Array, Arrays
from pcmodels.data.columns import Column
from pcmodels.data.study import Rows, Study
from pcmodels.errors import ConfigError, suggestion
from pcmodels.inference.draws import Purpose, generator
from pcmodels.models.base import positive_number, whole_number

Truth = dict[tuple[str, str], float]
MOST_RECORDS = 100_000_000


@dataclass(frozen=True, kw_only=True)
class Generator(ABC):
    """A kind of study, with `n` subjects. `draw` gives one, and `truth` the coefficients behind it."""

    n: int = 200

    formula: ClassVar[str]  # the one that matches the truth
    _positive: ClassVar[tuple[str, ...]] = ()
    _not_negative: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("n", self.n, 2))
        for parameter in fields(self):
            name, value = parameter.name, getattr(self, parameter.name)
            if get_origin(parameter.type) is Literal and value not in get_args(parameter.type):
                raise ConfigError(
                    f"`{name}` cannot be {value!r}. {suggestion(value, get_args(parameter.type))}"
                )
            if parameter.type is not float:
                continue
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise ConfigError(f"`{name}` must be a number, not {value!r}.")
            if name in self._not_negative and float(value) < 0:
                raise ConfigError(f"`{name}` cannot be negative.")
            object.__setattr__(
                self, name, positive_number(name, value) if name in self._positive else float(value) + 0.0
            )

    def draw(self, seed: int = 1) -> Study:
        """One simulated study."""
        return self._draw(generator(whole_number("seed", seed), Purpose.SIMULATION))

    @property
    @abstractmethod
    def truth(self) -> Truth:
        """The true coefficients, by process and term."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> Study: ...


def poisson_points(rng: np.random.Generator, means: Array) -> tuple[Array, Array]:
    """A Poisson number of uniform points for each row: their rows, and their places in (0, 1], in order."""
    if not means.sum() < MOST_RECORDS:
        raise ConfigError(f"These parameters give over {MOST_RECORDS:,} visits or events. Lower the rates.")
    owner = np.repeat(np.arange(len(means)), rng.poisson(means))
    place = 1 - rng.random(len(owner))
    return owner, place[np.lexsort((place, owner))]


def gamma_frailty(rng: np.random.Generator, variance: float, n: int) -> Array:
    return rng.gamma(1 / variance, variance, n) if variance > 0 else np.ones(n)


def simulated_study(
    kind: Literal["visits", "events"],
    followup: Array,
    died: Array,
    covariates: Arrays,
    subject: Array,
    time: Array,
    *,
    counts: Arrays | None = None,
    measurements: Arrays | None = None,
    changes: Rows | None = None,
) -> Study:
    """Generators make sorted, valid rows, so this skips the checks that would dominate a small fit."""
    n, counts = len(followup), {name: values.astype(float) for name, values in (counts or {}).items()}
    rows = table(f"the simulated {kind}", subject, counts | (measurements or {}), time, counts)
    subjects = table("the simulated subjects", np.arange(n), covariates)
    return Study(kind, _ids(n), followup, died, rows, subjects, changes, simulated=True)


def table(
    source: str, subject: Array, values: Arrays, time: Array | None = None, counts: Arrays | None = None
) -> Rows:
    columns = {name: Column(column.astype(float)) for name, column in values.items()}
    return Rows(source, np.arange(1, len(subject) + 1), subject, columns, time, counts=counts or {})


@functools.lru_cache(maxsize=4)
def _ids(n: int) -> Array:
    return np.array([str(number) for number in range(1, n + 1)], dtype=object)

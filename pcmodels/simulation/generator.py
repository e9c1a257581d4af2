"""What every data generator has."""

import functools
import inspect
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le

from pcmodels.errors import ConfigError
from pcmodels.files.columns import Column
from pcmodels.files.limits import MAX_SIMULATED_SUBJECTS
from pcmodels.inference.draws import Purpose, generator
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.settings.values import Whole, check_fields, checked
from pcmodels.study.contents import StudyData
from pcmodels.study.rows import Rows
from pcmodels.study.study import Study

Truth = dict[tuple[str, str], float]
MOST_RECORDS = 100_000_000
_SHARED = """\
Returns:
    A generator. `draw(seed)` gives a `Study`, `truth` the true coefficients, and `formula` the one that matches.

Raises:
    ConfigError: a parameter is wrong.

"""


@dataclass(frozen=True, kw_only=True)
class Generator(ABC):
    """A kind of study, with `n` subjects. `draw` gives one, and `truth` the coefficients behind it."""

    n: Annotated[int, Ge(2), Le(MAX_SIMULATED_SUBJECTS)] = 200

    formula: ClassVar[str]  # the one that matches the truth

    def __init_subclass__(cls) -> None:
        """Complete the docstring, so that `help` shows what is inherited too."""
        text = inspect.cleandoc(cls.__doc__ or "").replace(
            "Args:\n", "Args:\n    n: the number of subjects.\n"
        )
        cls.__doc__ = text if "Raises:" in text else text.replace("Example:\n", _SHARED + "Example:\n")

    def __post_init__(self) -> None:
        check_fields(self)
        # A cell's random stream comes from the text of its parameters, in which -0.0 must not differ from 0.0.
        vars(self).update(
            {name: value + 0.0 for name, value in vars(self).items() if isinstance(value, float)}
        )

    def draw(self, seed: int = 1) -> Study:
        """One simulated study, which `seed` fixes."""
        return Study(self._draw(generator(checked("seed", seed, Whole), Purpose.SIMULATION)))

    @property
    @abstractmethod
    def truth(self) -> Truth:
        """The true coefficients, by process and term."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> StudyData: ...


def draw_with(cell: Generator, rng: np.random.Generator) -> StudyData:
    return cell._draw(rng)


def poisson_points(rng: np.random.Generator, means: Array) -> tuple[Array, Array]:
    """A Poisson number of uniform points for each row: their rows, and their places in (0, 1], in order."""
    if not means.sum() < MOST_RECORDS:
        raise ConfigError(f"These parameters give over {MOST_RECORDS:,} visits or events. Lower the rates.")
    owner = np.repeat(np.arange(len(means)), rng.poisson(means))
    place = 1 - rng.random(len(owner))
    return owner, place[np.lexsort((place, owner))]


def gamma_frailty(rng: np.random.Generator, variance: float, n: int) -> Array:
    return rng.gamma(1 / variance, variance, n) if variance > 0 else np.ones(n)


def clustered(
    rng: np.random.Generator, x: Array, clusters: int, variance: float, randomised: str
) -> tuple[Array, Array | float, Arrays]:
    """x, the clusters' frailty for each subject, and the subjects' columns."""
    if not clusters:
        return x, 1.0, {"x": x}
    cluster = rng.integers(clusters, size=len(x))
    if randomised == "clusters":  # evenly over the distribution of x, as a trial would
        x = np.quantile(x, (np.arange(clusters) + 0.5) / clusters, method="nearest")[cluster]
    return x, gamma_frailty(rng, variance, clusters)[cluster], {"x": x, "cluster": cluster + 1}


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
) -> StudyData:
    """Generators make sorted, valid rows, so this skips the checks that would dominate a small fit."""
    n, counts = len(followup), {name: values.astype(float) for name, values in (counts or {}).items()}
    rows = table(f"the simulated {kind}", subject, counts | (measurements or {}), time, counts)
    subjects = table("the simulated subjects", np.arange(n), covariates)
    return StudyData(kind, _ids(n), followup, died, rows, subjects, changes, simulated=True, time_name="time")


def table(
    source: str, subject: Array, values: Arrays, time: Array | None = None, counts: Arrays | None = None
) -> Rows:
    columns = {name: Column(column.astype(float)) for name, column in values.items()}
    return Rows(source, np.arange(1, len(subject) + 1), subject, columns, time, counts=counts or {})


@functools.lru_cache(maxsize=4)
def _ids(n: int) -> Array:
    return np.array([str(number) for number in range(1, n + 1)], dtype=object)

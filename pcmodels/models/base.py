"""What every model class has: its settings, and `fit`."""

import math
import numbers
import warnings
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args, get_origin

from pcmodels.data.design import Needs
from pcmodels.errors import WARNING, ConfigError, DataWarning, FitWarning, suggestion
from pcmodels.models.estimator import Estimator

if TYPE_CHECKING:
    from pcmodels.data.prepared import Prepared
    from pcmodels.data.study import Study
    from pcmodels.models.fit import Fit

# Changing these leaves the estimates as they are, so the workflow refits nothing.
INFERENCE_SETTINGS = ("resamples", "seed", "variance", "intervals")


@dataclass(frozen=True, kw_only=True)
class About(Needs):
    """What the rest of the package needs to know of a model."""

    title: str
    estimator: type[Estimator[Any]]
    variance: Literal["sandwich", "multipliers", "bootstrap"]
    method: str  # sentences for a paper's methods section
    citation: str
    allows_for: tuple[str, ...] = ()
    unidentified: str = ""  # why there is no mean to predict


@dataclass(frozen=True)
class Model:
    """The settings that all models share.

    Args:
        formula: `response ~ covariates`.
        resamples: draws for resampled standard errors; 0 skips them.
        seed: fixes every random draw.
        variance: `model` for the model's own standard errors, or `bootstrap`.
        intervals: `adjusted` for small samples, or plain `wald`.
    """

    formula: str
    _: KW_ONLY
    resamples: int = 1000
    seed: int = 1
    variance: Literal["model", "bootstrap"] = "model"
    intervals: Literal["adjusted", "wald"] = "adjusted"

    _about: ClassVar[About]

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or self.formula.count("~") != 1:
            raise ConfigError(f"`formula` must read `response ~ covariates`, not {self.formula!r}.")
        for name in ("resamples", "seed"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if self.resamples == 1:
            raise ConfigError("`resamples` must be 0, or at least 2: one draw has no variance.")
        for setting in fields(self):
            _check_choice(setting.name, getattr(self, setting.name), setting.type)

    def fit(self, study: "Study") -> "Fit":
        """Run every stage in memory. Raises DataError or FitError."""
        from pcmodels.models.fit import Fit

        prepared = self._prepare(study)
        for note in prepared.notes:
            warnings.warn(note.removeprefix(WARNING), DataWarning, stacklevel=2)
        fit = Fit._compute(self, prepared)
        for caution in fit.warnings:
            warnings.warn(caution, FitWarning, stacklevel=2)
        return fit

    def _prepare(self, study: "Study") -> "Prepared":
        from pcmodels.data.prepare import prepare

        return prepare(study, self.formula, self._other_formulas(), self._about)

    def _other_formulas(self) -> dict[str, str]:
        """Right-hand sides for processes that have covariates of their own."""
        return {}

    def _settings(self) -> dict[str, Any]:
        return {setting.name: getattr(self, setting.name) for setting in fields(self)}

    @property
    def _allows_for(self) -> tuple[str, ...]:
        return self._about.allows_for

    @property
    def _own_variance(self) -> str:
        return self._about.variance

    @property
    def _variance_method(self) -> str:
        return "bootstrap" if self.variance == "bootstrap" else self._own_variance

    @property
    def _draw_count(self) -> int:
        return 0 if self._variance_method == "sandwich" else self.resamples


def whole_number(name: str, value: object, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ConfigError(f"`{name}` must be a whole number from {least} up, not {value!r}.")
    return int(value)


def positive_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ConfigError(f"`{name}` must be a positive number, not {value!r}.")
    return float(value)


def _check_choice(name: str, value: object, annotation: Any) -> None:
    if get_origin(annotation) is Literal:
        choices = get_args(annotation)
    elif name == "weight" and not callable(value):
        choices = get_args(get_args(annotation)[0])
    else:
        return
    if value not in choices:
        raise ConfigError(f"`{name}` cannot be {value!r}. {suggestion(value, choices)}")

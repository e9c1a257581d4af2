"""A model's settings and its declaration, as the rest of the package reads them."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, Literal

from pcmodels.design.features import Needs
from pcmodels.errors import ConfigError
from pcmodels.fitting.estimator import Estimator
from pcmodels.settings.values import Whole, check_fields

# Changing these leaves the estimates as they are, so the workflow refits nothing.
INFERENCE_SETTINGS = ("resamples", "seed", "variance", "intervals")


@dataclass(frozen=True, kw_only=True)
class About(Needs):
    """A model's one declaration. The checks, the messages, the report and the manual's table all read it."""

    title: str
    estimator: type[Estimator[Any]]
    variance: Literal["sandwich", "multipliers", "bootstrap"] = "sandwich"
    method: str  # sentences for a paper's methods section
    citation: str
    allows_for: tuple[str, ...] = ()
    unidentified: str = ""  # why there is no mean to predict


@dataclass(frozen=True)
class Settings:
    formula: str
    _: KW_ONLY
    resamples: Whole = 1000
    seed: Whole = 1
    variance: Literal["model", "bootstrap"] = "model"
    intervals: Literal["adjusted", "wald"] = "adjusted"

    _about: ClassVar[About]

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or self.formula.count("~") != 1:
            raise ConfigError(f"`formula` must read `response ~ covariates`, not {self.formula!r}.")
        check_fields(self)
        if self.resamples == 1:
            raise ConfigError("`resamples` must be 0, or at least 2: one draw has no variance.")

    def _declare(self) -> About:
        """Overridden where the declaration depends on the settings."""
        return self._about


def declaration(model: Settings | type[Settings]) -> About:
    return model._about if isinstance(model, type) else model._declare()


def settings_of(model: Settings) -> dict[str, Any]:
    return {setting.name: getattr(model, setting.name) for setting in fields(model)}


def process_formulas(model: Settings) -> dict[str, str]:
    """The right-hand sides of settings such as `terminal_formula`, by process."""
    return {
        name.removesuffix("_formula"): value.split("~")[-1].strip() or "1"
        for name, value in settings_of(model).items()
        if name.endswith("_formula") and value is not None
    }


def variance_method(model: Settings) -> str:
    return "bootstrap" if model.variance == "bootstrap" else declaration(model).variance


def draw_count(model: Settings) -> int:
    return 0 if variance_method(model) == "sandwich" else model.resamples

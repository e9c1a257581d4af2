"""A model's settings and its declaration, as the rest of the package reads them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Annotated, Any, ClassVar, Literal, Self

from pcmodels.design.features import Needs, every_model
from pcmodels.design.formulas.terms import covariates_of
from pcmodels.design.request import Request
from pcmodels.errors import ConfigError, UnknownSettingError, suggestion
from pcmodels.files.columns import find_name
from pcmodels.files.limits import Draws
from pcmodels.fitting.abilities import ModelBased, Multipliers, Sandwich
from pcmodels.fitting.estimator import Estimator
from pcmodels.settings.values import Value, Whole, check_fields

# Changing these leaves the estimates as they are, so the workflow refits nothing.
INFERENCE_SETTINGS = ("resamples", "seed", "variance", "intervals", "exposure")
RESAMPLES = 1000
CLOSED_FORMS = ("sandwich", "likelihood")


@dataclass(frozen=True, kw_only=True)
class About(Needs):
    """A model's one declaration. The checks, the messages, the report and the manual's table all read it."""

    title: str
    estimator: type[Estimator[Any]]
    variance: Literal["sandwich", "likelihood", "multipliers", "bootstrap"] = "sandwich"
    question: str  # that it answers, for comparing analyses
    method: str  # sentences for a paper's methods section
    citation: str
    allows_for: tuple[str, ...] = ()
    unidentified: str = ""  # why there is no mean to predict
    stratified: str = "Every baseline was"  # what strata() applies to
    variants: tuple["About", ...] = ()  # what other settings support

    def __post_init__(self) -> None:
        """A model with no formula for its standard errors gets the bootstrap."""
        ability = {"sandwich": Sandwich, "likelihood": ModelBased, "multipliers": Multipliers}.get(
            self.variance
        )
        if ability is not None and not issubclass(self.estimator, ability):
            object.__setattr__(self, "variance", "bootstrap")


@dataclass(frozen=True)
class Settings:
    formula: str
    _: KW_ONLY
    resamples: Draws | Literal["auto"] = RESAMPLES
    seed: Whole = 1
    variance: Literal["model", "bootstrap"] = "model"
    intervals: Literal["adjusted", "wald"] = "adjusted"
    case_weights: str | None = None
    where: Annotated[Mapping[str, Value | Sequence[Value]], "columns, each with its values"] | None = field(
        default=None, hash=False
    )
    exposure: str | None = None

    _about: ClassVar[About]

    def __new__(cls, *_: Any, **given: Any) -> Self:
        check_names(cls, given)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or self.formula.count("~") != 1:
            raise ConfigError(f"`formula` must read `response ~ covariates`, not {self.formula!r}.")
        check_fields(self)
        if self.resamples == 1:
            raise ConfigError("`resamples` must be 0, or at least 2: one draw has no variance.")
        if self.where is not None:
            lists = {name: [own] if isinstance(own, Value) else list(own) for name, own in self.where.items()}
            if not all(lists.values()):
                raise ConfigError("Each column under `where` needs at least one value.")
            object.__setattr__(self, "where", lists)

    def _declare(self) -> About:
        """Overridden where the declaration depends on the settings."""
        return self._about


def declaration(model: Settings | type[Settings]) -> About:
    return model._about if isinstance(model, type) else model._declare()


def check_names(model: type[Settings], given: Iterable[str], other_keys: Iterable[str] = ()) -> None:
    """`other_keys` are offered too when a name is misspelt."""
    known = [setting.name for setting in fields(model)]
    for name in (name for name in given if name not in known):
        able = dict.fromkeys(other.name for other in every_model() if name in other.settings)
        hint = f"These have: {', '.join(able)}." if able else suggestion(name, [*known, *other_keys])
        raise UnknownSettingError(f"{declaration(model).name} has no setting '{name}'. {hint}")


def settings_of(model: Settings) -> dict[str, Any]:
    return {setting.name: getattr(model, setting.name) for setting in fields(model)}


def process_formulas(model: Settings) -> dict[str, str]:
    """The right-hand sides of settings such as `terminal_formula`, by process."""
    return {
        name.removesuffix("_formula"): value.split("~")[-1].strip() or "1"
        for name, value in settings_of(model).items()
        if name.endswith("_formula") and value is not None
    }


def request_of(model: Settings) -> Request:
    return Request(
        model.formula,
        process_formulas(model),
        model.case_weights,
        model.where,
        number=getattr(model, "number", None),
    )


def check_formula(model: Settings) -> None:
    request = request_of(model)
    request.check(declaration(model))
    names = covariates_of(request.right.terms).names
    if model.exposure is not None and find_name(model.exposure, names, "the formula") is None:
        hint = suggestion(model.exposure, names) if names else ""
        raise ConfigError(
            f"`exposure` must be a column of the formula, and '{model.exposure}' is not. {hint}".strip()
        )


def variance_method(model: Settings) -> str:
    return "bootstrap" if model.variance == "bootstrap" else declaration(model).variance


def draw_count(model: Settings) -> int:
    """With `auto`, an estimator may settle for fewer."""
    if variance_method(model) in CLOSED_FORMS:
        return 0
    return RESAMPLES if model.resamples == "auto" else model.resamples

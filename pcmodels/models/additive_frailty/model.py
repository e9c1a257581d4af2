"""The settings of the additive frailty model."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

from pcmodels.errors import ConfigError
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import About
from pcmodels.models.additive_frailty.with_frailty import FrailtyEstimator
from pcmodels.models.additive_frailty.without_frailty import NoFrailtyEstimator
from pcmodels.settings.values import Positive

_WITH_FRAILTY = About(
    name="additive_frailty",
    title="Additive rates of recurrent events and additive hazard of death",
    estimator=FrailtyEstimator,
    response="event",
    variance="bootstrap",
    supports=("changes",),
    additive=True,
    allows_for=("death",),
    method=(
        "Recurrent events among survivors followed an additive rates model and the terminal event an "
        "additive hazards model, fitted jointly by estimating equations with the stated form of gamma frailty."
    ),
    citation="Liu L and co-authors. Joint modeling of recurrent and terminal events using additive models.",
)
_WITHOUT = replace(
    _WITH_FRAILTY,
    variant="`frailty: none`",
    estimator=NoFrailtyEstimator,
    variance="sandwich",
    supports=("changes", "entry", "gaps"),
    allows_for=(),
    method=(
        "Recurrent events among survivors followed an additive rates model, and any terminal event an additive "
        "hazards model, with death taken as independent censoring of the events."
    ),
)


@dataclass(frozen=True)
class AdditiveFrailty(Model):
    """Additive rates for recurrent events and an additive hazard of death, with a shared gamma frailty.

    The processes are response (beta) and terminal (alpha), as differences per unit of time, and frailty (theta).

    Args:
        frailty: `shared` multiplies both; `negative` divides the rate; `additive` adds to the rate;
            `none` treats death as independent censoring.
        equations: `corrected` or `published`, for the equation that gives theta.
        terminal_formula: the hazard's own covariates, such as `~ stage + age`.
        frailty_unit: with `frailty: additive`, the length of time in which a frailty of 1 adds one event.

    Example:
        >>> fit = pcm.AdditiveFrailty("event ~ x", resamples=50).fit(pcm.AdditiveFrailtyGenerator().draw())
        >>> fit.table().process.tolist()
        ['response', 'terminal', 'frailty']
    """

    _: KW_ONLY
    frailty: Literal["shared", "negative", "additive", "none"] = "shared"
    equations: Literal["corrected", "published"] = "corrected"
    terminal_formula: str | None = None
    frailty_unit: Positive | None = None

    _about = replace(_WITH_FRAILTY, variants=(_WITHOUT,))

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.frailty == "additive") != (self.frailty_unit is not None):
            raise ConfigError(
                "`frailty: additive` and `frailty_unit` go together. The unit is the length of time in which a "
                "frailty of 1 adds one event, and the estimate of theta depends on it."
            )

    def _declare(self) -> About:
        return _WITHOUT if self.frailty == "none" else self._about

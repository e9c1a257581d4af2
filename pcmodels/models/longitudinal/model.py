"""The settings of the longitudinal model."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

from pcmodels.design.formulas.lagged import window_of
from pcmodels.errors import ConfigError
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import About
from pcmodels.models.longitudinal.estimator import LongitudinalEstimator
from pcmodels.processes.weights import Weight


@dataclass(frozen=True)
class Longitudinal(Model):
    """A measured response that may depend on earlier visits (Sun, Park, Sun and Zhao 2005).

    The processes are response (beta and alpha, as differences in the mean) and visits (gamma, log scale).

    Args:
        history: any of `visits_before`, `visits_within(w)` and `time_since_visit`.
            With none, this is the estimator of Lin and Ying (2001).
        weight: W(t): `one`, `at_risk` or a function of time.
        visits_formula: the visit rate's own covariates, such as `~ arm + distance`. The default is those of
            the formula, without their functions of time.

    Example:
        >>> fit = pcm.Longitudinal("y ~ x1", history=["visits_before"]).fit(pcm.LongitudinalGenerator().draw())
        >>> fit.table().process.tolist()
        ['response', 'response', 'visits']
    """

    _: KW_ONLY
    history: Annotated[Sequence[str], "a list of terms"] = ()
    weight: Weight = "one"
    visits_formula: str | None = None

    _about = About(
        name="longitudinal",
        title="Longitudinal response with informative visits",
        estimator=LongitudinalEstimator,
        response="numeric",
        supports=("changes", "strata", "entry", "time_functions"),
        uses_baseline_visit=True,
        question="How does the mean among survivors differ, at a given time and with any history terms held equal?",
        method=(
            "The mean response was modelled as an unspecified function of time plus linear effects of the "
            "covariates and of any terms for earlier visits, with visits following a proportional rates model."
        ),
        citation=(
            "Sun J, Park DH, Sun L, Zhao X (2005). Semiparametric regression analysis of longitudinal data "
            "with informative observation times. Journal of the American Statistical Association 100(471)."
        ),
    )

    def __post_init__(self) -> None:
        given = [self.history] if isinstance(self.history, str) else self.history or ()
        object.__setattr__(self, "history", tuple(given) if isinstance(given, Sequence) else given)
        super().__post_init__()
        if len({window_of(term) or term for term in self.history}) < len(self.history):
            raise ConfigError("`history` names a term twice.")

    def _declare(self) -> About:
        return replace(self._about, allows_for=("informative visits",)) if self.history else self._about

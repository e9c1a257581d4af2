"""The settings of the longitudinal model."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from pcmodels.errors import ConfigError
from pcmodels.models.base import About, Model
from pcmodels.models.longitudinal.estimator import LongitudinalEstimator
from pcmodels.models.longitudinal.history import window_of
from pcmodels.processes.weights import Weight


@dataclass(frozen=True)
class Longitudinal(Model):
    """A measured response that may depend on earlier visits (Sun, Park, Sun and Zhao 2005).

    The processes are response (beta and alpha, as differences in the mean) and visits (gamma, log scale).

    Args:
        history: any of `visits_before`, `visits_within(w)` and `time_since_visit`.
            With none, this is the estimator of Lin and Ying (2001).
        weight: W(t): `one`, `at_risk` or a function of time.
    """

    _: KW_ONLY
    history: Sequence[str] = ()
    weight: Weight = "one"

    _about = About(
        name="longitudinal",
        title="Longitudinal response with informative visits",
        estimator=LongitudinalEstimator,
        response="numeric",
        variance="sandwich",
        time_varying=True,
        uses_baseline_visit=True,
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
        super().__post_init__()
        given = [self.history] if isinstance(self.history, str) else self.history or ()
        if not isinstance(given, Sequence):
            raise ConfigError(f"`history` must be a list of terms, not {given!r}.")
        object.__setattr__(self, "history", tuple(given))
        if len({window_of(term) or term for term in given}) < len(given):
            raise ConfigError("`history` names a term twice.")

    @property
    def _allows_for(self) -> tuple[str, ...]:
        return ("informative visits",) if self.history else ()

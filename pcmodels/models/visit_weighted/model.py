"""The settings of the visit-weighted model."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

from annotated_types import Ge, Le

from pcmodels.files.limits import MAX_VALUES, check_count
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import About
from pcmodels.models.visit_weighted.estimator import VisitWeightedEstimator
from pcmodels.processes.glm import Family
from pcmodels.processes.rates import Ties

_BOUNDS = {"gaussian": (-math.inf, math.inf), "binomial": (0.0, 1.0), "poisson": (0.0, math.inf)}


@dataclass(frozen=True)
class VisitWeighted(Model):
    """A measured response, when earlier results bring visits forward (Lin, Scharfstein and Rosenheck 2004).

    The processes are response (with an `Intercept`, on the scale of the link) and visits (log scale).
    The formula may use any function of the time column, and columns that are measured at the visits.

    Args:
        visits_formula: the visit rate's covariates, which may include `last(y)`, `visits_before`,
            `visits_within(w)` and `time_since_visit`. The default is the last response and the formula's
            covariates that never change.
        family: `gaussian`, `binomial` or `poisson`, with the identity, logit and log link.
        stabilise: leaves in the weights only what the response's own fixed covariates do not explain.
        truncate: caps the weights at this quantile, such as 0.99.
        ties: `breslow` or `efron`, for the visit model.
        sensitivity: values of q, for which a visit is exp(q y) times as likely at a current response y.
            A list is for `Fit.sensitivity` and the report, beside a fit with q = 0. One number is assumed by the fit.

    Example:
        >>> fit = pcm.VisitWeighted("y ~ x + time").fit(pcm.VisitWeightedGenerator().draw())
        >>> fit.table().term.tolist()
        ['Intercept', 'x', 'time', 'last(y)', 'x']
    """

    _: KW_ONLY
    visits_formula: str | None = None
    family: Family = "gaussian"
    stabilise: bool = True
    truncate: Annotated[float, Ge(0.5), Le(1)] | None = None
    ties: Ties = "breslow"
    sensitivity: float | Annotated[Sequence[float], "a list of numbers"] | None = None

    _about = About(
        name="visit_weighted",
        title="Marginal model of a measurement, weighted by visit intensity",
        estimator=VisitWeightedEstimator,
        response="numeric",
        supports=("changes", "strata", "entry", "offset", "time_functions"),
        stratified="The visit model was",
        uses_baseline_visit=True,
        at_visits=True,
        allows_for=("visits that follow results",),
        question="How does the mean among survivors differ, had visits not followed earlier results?",
        method=(
            "The mean response was modelled by estimating equations with working independence. Each visit was "
            "weighted by the inverse of its intensity, from a proportional intensities model, and the variance "
            "allowed for estimating those weights."
        ),
        citation=(
            "Lin H, Scharfstein DO, Rosenheck RA (2004). Analysis of longitudinal data with irregular, "
            "outcome-dependent follow-up. Journal of the Royal Statistical Society B 66:791-813."
        ),
    )

    def __post_init__(self) -> None:
        if isinstance(self.sensitivity, Sequence):
            check_count("`sensitivity` has {} values", len(self.sensitivity), MAX_VALUES, "Give fewer.")
        if isinstance(self.sensitivity, list):
            object.__setattr__(self, "sensitivity", tuple(self.sensitivity))
        super().__post_init__()

    def _declare(self) -> About:
        return replace(self._about, bounds=_BOUNDS[self.family])

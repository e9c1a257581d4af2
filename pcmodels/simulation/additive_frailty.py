"""The designs of the additive frailty paper, Section 4."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcmodels.errors import ConfigError
from pcmodels.runtime.arrays import Array
from pcmodels.settings.values import NotNegative, Positive
from pcmodels.simulation.generator import (
    Generator,
    Truth,
    gamma_frailty,
    poisson_points,
    simulated_study,
    table,
)
from pcmodels.study.contents import StudyData

RAMP_STEPS = 12


@dataclass(frozen=True, kw_only=True)
class AdditiveFrailtyGenerator(Generator):
    """Recurrent events at rate v (event_rate + beta x), and death at hazard v (death_rate + alpha x).

    Args:
        beta, alpha: the effects of x on the event rate and on the hazard of death.
        event_rate, death_rate: per unit of time, at x = 0 and v = 1.
        theta: the variance of the frailty v, if it is `gamma` or `lognormal`.
        frailty: also `uniform` on (0, 2), or `poisson`: a tenth of a Poisson count with mean 10.
        association: with `negative`, the event rate is divided by v. With `additive_both`, v is added to
            the rate and the hazard, and multiplies neither.
        covariate: `binary`; or `ramp`, for which x and both baselines are multiplied by t, in 12
            steps, and x starts from a uniform variable.
        tau: censoring is uniform between tau / 6 and tau.

    Example:
        >>> generator = pcm.AdditiveFrailtyGenerator(n=50, theta=1)
        >>> generator.draw(seed=2).n_subjects, generator.truth["frailty", "theta"]
        (50, 1.0)
    """

    beta: float = 0.5
    alpha: float = 0.5
    theta: NotNegative = 0.5
    frailty: Literal["gamma", "lognormal", "uniform", "poisson"] = "gamma"
    association: Literal["positive", "negative", "additive_both"] = "positive"
    covariate: Literal["binary", "ramp"] = "binary"
    event_rate: Positive = 1.8
    death_rate: NotNegative = 0.2
    tau: Positive = 6.0

    formula = "event ~ x"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.event_rate + self.beta < 0 or self.death_rate + self.alpha < 0:
            raise ConfigError("`event_rate` + `beta` and `death_rate` + `alpha` cannot be negative.")
        if self.association == "negative" and (self.frailty != "gamma" or self.theta >= 1):
            raise ConfigError("`association: negative` needs a gamma frailty with `theta` below 1.")
        if self.association == "additive_both" and self.covariate == "ramp":
            raise ConfigError("`association: additive_both` needs a binary covariate.")

    @property
    def truth(self) -> Truth:
        frailty = {("frailty", "theta"): self.theta} if self.frailty == "gamma" else {}
        return {("response", "x"): self.beta, ("terminal", "x"): self.alpha} | frailty

    def _frailties(self, rng: np.random.Generator) -> Array:
        if self.frailty == "gamma":
            return gamma_frailty(rng, self.theta, self.n)
        if self.frailty == "lognormal":
            return rng.lognormal(-np.log1p(self.theta) / 2, np.sqrt(np.log1p(self.theta)), self.n)
        return rng.uniform(0, 2, self.n) if self.frailty == "uniform" else rng.poisson(10, self.n) / 10

    def _draw(self, rng: np.random.Generator) -> StudyData:
        n, ramp = self.n, self.covariate == "ramp"
        steps = RAMP_STEPS if ramp else 1
        width = self.tau / steps
        starts = np.arange(steps) * width
        growth = starts + width / 2 if ramp else np.ones(1)
        x, frailty = rng.random(n) if ramp else rng.integers(2, size=n), self._frailties(rng)
        factor, added = (1.0, frailty) if self.association == "additive_both" else (frailty, 0.0)
        hazard = np.outer(factor * (self.death_rate + self.alpha * x) + added, growth)
        with np.errstate(divide="ignore"):
            waits = rng.exponential(size=(n, steps)) / hazard
        death = np.where(waits <= width, starts + waits, np.inf).min(axis=1)
        censoring = rng.uniform(self.tau / 6, self.tau, n)
        followup = np.minimum(death, censoring)
        exposure = np.clip(followup[:, None] - starts, 0, width)
        rate = (1 / frailty if self.association == "negative" else factor) * (
            self.event_rate + self.beta * x
        ) + added
        piece, place = poisson_points(rng, (np.outer(rate, growth) * exposure).ravel())
        subject, step = np.divmod(piece, steps)
        time = np.minimum(starts[step] + place * exposure[subject, step], followup[subject])
        changes = None
        if ramp:
            owner, step = np.nonzero(exposure > 0)
            changes = table("the simulated changes", owner, {"x": x[owner] * growth[step]}, starts[step])
        covariates, events = {"x": x * growth[0]}, {"event": np.ones(len(time))}
        return simulated_study(
            "events", followup, death <= censoring, covariates, subject, time, counts=events, changes=changes
        )

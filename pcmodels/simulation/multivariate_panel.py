"""The designs of Li et al. (2015), Section 5."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcmodels.errors import ConfigError
from pcmodels.runtime.arrays import Array, previous_in_group
from pcmodels.settings.values import NotNegative, Positive
from pcmodels.simulation.generator import Generator, Truth, gamma_frailty, poisson_points, simulated_study
from pcmodels.study.contents import StudyData


@dataclass(frozen=True, kw_only=True)
class MultivariatePanelGenerator(Generator):
    """Two types of counts with mean event_rate t^power exp(beta x + b(t)), for a binary x.

    Args:
        beta, gamma, xi: the effects of x on the log mean count, the log visit rate and the hazard of dropping out.
        random_effects: `constant` (Tables 1 and 3), `varying` (Table 2) or `strong` (Table 4).
        censoring: `real` draws a dropout time; `thinned`, the paper's recipe, scales the visit rate
            by the chance of still being followed, and ends follow-up at the last visit.
        tau: the end of the study.
        visit_rate, event_rate, dropout_rate: per unit of time, at x = 0.
        power: of time, in the mean count.
        count_variance: of the gamma frailty of the counts.

    Example:
        >>> generator = pcm.MultivariatePanelGenerator(n=50, xi=0.1)
        >>> generator.draw(seed=2).n_subjects, generator.truth["dropout", "x"]
        (50, 0.1)
    """

    beta: float = 0.5
    gamma: float = 0.5
    xi: float = 0.2
    random_effects: Literal["constant", "varying", "strong"] = "constant"
    censoring: Literal["real", "thinned"] = "real"
    tau: Positive = 1.0
    visit_rate: Positive = 20.0
    event_rate: Positive = 3.0
    dropout_rate: NotNegative = 2.0
    power: Positive = 1.0
    count_variance: NotNegative = 0.5

    formula = "count1 + count2 ~ x"

    @property
    def truth(self) -> Truth:
        response = {("response", term): self.beta for term in ("x", "x[count1]", "x[count2]")}
        return response | {("visits", "x"): self.gamma, ("dropout", "x"): self.xi}

    def _effects(self, u: Array, time: Array) -> tuple[Array, Array]:
        """b(t) of the counts and of the visits, from a latent u that is uniform on (-0.5, 0.5)."""
        if self.random_effects == "constant":
            return u, -u
        if self.random_effects == "varying":
            return u * np.cbrt(time), -u * np.sqrt(time)
        return (u + 0.5) * time, np.exp(u + 0.5)

    def _draw(self, rng: np.random.Generator) -> StudyData:
        n, tau = self.n, self.tau
        x, u = rng.integers(2, size=n), rng.uniform(-0.5, 0.5, n)
        own_hazard = np.exp(np.exp(u + 0.5)) + rng.gamma(1, 2, n) if self.random_effects == "strong" else u
        hazard = self.dropout_rate + self.xi * x + own_hazard
        if hazard.min() <= 0:
            raise ConfigError("The hazard of dropping out must be positive: raise `dropout_rate` or `xi`.")
        highest = np.maximum(self._effects(u, np.zeros(n))[1], self._effects(u, np.full(n, tau))[1])
        envelope = self.visit_rate * np.exp(self.gamma * x + highest)
        if self.censoring == "real":
            followup = np.minimum(rng.exponential(1 / hazard), tau)
            subject, place = poisson_points(rng, envelope * followup)
            time = place * followup[subject]
        else:
            reach = -np.expm1(-hazard * tau)
            subject, place = poisson_points(rng, envelope * reach / hazard)
            time = -np.log1p(-place * reach[subject]) / hazard[subject]
        kept = rng.random(len(time)) < np.exp(self._effects(u[subject], time)[1] - highest[subject])
        subject, time = subject[kept], time[kept]
        if self.censoring == "thinned":
            followup = np.zeros(n)
            followup[subject] = time
        level = self.event_rate * gamma_frailty(rng, self.count_variance, n) * np.exp(self.beta * x)
        mean = level[subject] * time**self.power * np.exp(self._effects(u[subject], time)[0])
        steps = mean - previous_in_group(subject, mean)
        if (steps < 0).any():
            raise ConfigError(
                "With these parameters the mean count falls over time: lower `tau` or raise `power`."
            )
        counts = {name: rng.poisson(steps) for name in ("count1", "count2")}
        return simulated_study("visits", followup, np.zeros(n, bool), {"x": x}, subject, time, counts=counts)

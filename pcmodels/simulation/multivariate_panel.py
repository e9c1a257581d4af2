"""The designs of Li et al. (2015), Section 5."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcmodels.arrays import Array, previous_in_group
from pcmodels.data.study import Study
from pcmodels.errors import ConfigError
from pcmodels.simulation.generator import Generator, Truth, gamma_frailty, poisson_points, simulated_study


@dataclass(frozen=True, kw_only=True)
class MultivariatePanelGenerator(Generator):
    """Two types of counts with mean event_rate t^power exp(beta x + b(t)), for a binary x.

    Args:
        gamma, xi: the effects of x on the log visit rate and on the hazard of dropping out.
        random_effects: `constant` (Tables 1 and 3), `varying` (Table 2) or `strong` (Table 4).
        censoring: `real` draws a dropout time; `thinned`, the paper's recipe, scales the visit rate
            by the chance of still being followed, and ends follow-up at the last visit.
        count_variance: of the gamma frailty of the counts.
    """

    beta: float = 0.5
    gamma: float = 0.5
    xi: float = 0.2
    random_effects: Literal["constant", "varying", "strong"] = "constant"
    censoring: Literal["real", "thinned"] = "real"
    tau: float = 1.0
    visit_rate: float = 20.0
    event_rate: float = 3.0
    dropout_rate: float = 2.0
    power: float = 1.0
    count_variance: float = 0.5

    formula = "count1 + count2 ~ x"
    _positive = ("tau", "visit_rate", "event_rate", "power")
    _not_negative = ("dropout_rate", "count_variance")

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

    def _draw(self, rng: np.random.Generator) -> Study:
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

"""The design of Zhou et al. (2017), Section 5."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcmodels.files.limits import Clusters
from pcmodels.runtime.arrays import previous_in_group
from pcmodels.settings.values import NotNegative, Positive
from pcmodels.simulation.generator import (
    Generator,
    Truth,
    clustered,
    gamma_frailty,
    poisson_points,
    simulated_study,
)
from pcmodels.study.contents import StudyData


@dataclass(frozen=True, kw_only=True)
class JointPanelGenerator(Generator):
    """Panel counts whose rate, visits and death share one extreme-value error.

    Args:
        beta, gamma, eta: the effects of x on counts, visits and death.
        phi1, phi2: how counts and visits depend on the error; 0 for not at all.
        k1, k2, k3: add 0.01 k1, 0.02 k2 and 0.05 k3 times x squared to death, visits and counts.
        covariate: `binary`, `levels` (0 to 4) or `normal`.
        count_variance: of the gamma frailty of the counts. The paper omits it; 0.25 matches its tables.
        tau: the end of the study. Censoring is uniform between tau / 3 and 5 tau / 3.
        visit_rate, event_rate, death_rate: per unit of time, at x = 0.
        clusters, cluster_variance: how many groups, in the column `cluster`, share a gamma frailty of the counts.
        randomised: with clusters, whether x is drawn for whole `clusters` or for `subjects`.

    Example:
        >>> generator = pcm.JointPanelGenerator(n=50, beta=-0.5)
        >>> generator.draw(seed=2).n_subjects, generator.truth["response", "x"]
        (50, -0.5)
    """

    beta: float = 0.5
    gamma: float = 0.5
    eta: float = 0.5
    phi1: float = 0.0
    phi2: float = 0.0
    k1: float = 0.0
    k2: float = 0.0
    k3: float = 0.0
    covariate: Literal["binary", "levels", "normal"] = "binary"
    count_variance: NotNegative = 0.25
    tau: Positive = 6.0
    visit_rate: Positive = 1.0
    event_rate: Positive = 1.0
    death_rate: NotNegative = 0.25
    clusters: Clusters = 0
    cluster_variance: NotNegative = 0.25
    randomised: Literal["subjects", "clusters"] = "clusters"

    formula = "count ~ x"

    @property
    def truth(self) -> Truth:
        return {("response", "x"): self.beta, ("visits", "x"): self.gamma, ("terminal", "x"): self.eta}

    def _draw(self, rng: np.random.Generator) -> StudyData:
        n = self.n
        x = (
            rng.normal(size=n)
            if self.covariate == "normal"
            else rng.integers(2 if self.covariate == "binary" else 5, size=n)
        )
        x, shared, columns = clustered(rng, x, self.clusters, self.cluster_variance, self.randomised)
        error = np.log(rng.exponential(size=n))
        with np.errstate(divide="ignore"):
            death = np.exp(error - self.eta * x - 0.01 * self.k1 * x**2) / self.death_rate
        censoring = self.tau * np.minimum(rng.uniform(1 / 3, 5 / 3, n), 1.0)
        followup = np.minimum(death, censoring)
        visit_rate = self.visit_rate * rng.uniform(0.5, 1.5, n)
        visit_rate *= np.exp(-self.phi2 * error / 5 + self.gamma * x + 0.02 * self.k2 * x**2)
        event_rate = self.event_rate * shared * gamma_frailty(rng, self.count_variance, n)
        event_rate *= np.exp(self.phi1 * error / 5 + self.beta * x + 0.05 * self.k3 * x**2)
        subject, place = poisson_points(rng, visit_rate * followup)
        time = place * followup[subject]
        counts = rng.poisson(event_rate[subject] * (time - previous_in_group(subject, time)))
        return simulated_study(
            "visits", followup, death <= censoring, columns, subject, time, counts={"count": counts}
        )

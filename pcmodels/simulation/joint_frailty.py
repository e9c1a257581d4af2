"""Recurrent events and death with a shared multiplicative frailty (Liu, Wolfe and Huang 2004)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcmodels.files.limits import Clusters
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
class JointFrailtyGenerator(Generator):
    """Events at rate u event_rate exp(beta x), and death at hazard u^alpha death_rate exp(eta x), for a binary x.

    With alpha = 0, beta is also the truth of the models that take death as censoring.

    Args:
        beta, eta: the effects of x on the log event rate and the log hazard.
        theta: the variance of the gamma frailty u.
        alpha: the power of u in the hazard.
        event_rate, death_rate: per unit of time, at x = 0 and u = 1.
        tau: censoring is uniform between tau / 2 and tau.
        clusters, cluster_variance: how many groups, in the column `cluster`, share a further frailty of the events.
        randomised: with clusters, whether x is drawn for whole `clusters` or for `subjects`.

    Example:
        >>> generator = pcm.JointFrailtyGenerator(n=50, alpha=2)
        >>> generator.draw(seed=2).n_subjects, generator.truth["frailty", "alpha"]
        (50, 2.0)
    """

    beta: float = -0.3
    eta: float = -0.3
    theta: NotNegative = 1.0
    alpha: float = 1.0
    event_rate: Positive = 1.0
    death_rate: NotNegative = 0.15
    tau: Positive = 4.0
    clusters: Clusters = 0
    cluster_variance: NotNegative = 0.25
    randomised: Literal["subjects", "clusters"] = "clusters"

    formula = "event ~ x"

    @property
    def truth(self) -> Truth:
        response = {("response", "x"): self.beta, ("response", "Intercept"): float(np.log(self.event_rate))}
        response |= {("response", f"x[event {k}]"): self.beta for k in (1, 2, 3)}
        return response | {
            ("terminal", "x"): self.eta,
            ("frailty", "theta"): self.theta,
            ("frailty", "alpha"): self.alpha,
        }

    def _draw(self, rng: np.random.Generator) -> StudyData:
        n = self.n
        x, shared, columns = clustered(
            rng, rng.integers(2, size=n), self.clusters, self.cluster_variance, self.randomised
        )
        frailty = gamma_frailty(rng, self.theta, n)
        with np.errstate(divide="ignore", over="ignore"):
            death = rng.exponential(size=n) / (self.death_rate * frailty**self.alpha * np.exp(self.eta * x))
        censoring = rng.uniform(self.tau / 2, self.tau, n)
        followup = np.maximum(np.minimum(death, censoring), 1e-300)
        subject, place = poisson_points(
            rng, self.event_rate * shared * frailty * np.exp(self.beta * x) * followup
        )
        events = {"event": np.ones(len(subject))}
        return simulated_study(
            "events", followup, death <= censoring, columns, subject, place * followup[subject], counts=events
        )

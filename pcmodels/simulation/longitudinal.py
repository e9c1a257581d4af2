"""The design of Sun, Park, Sun and Zhao (2005), Section 4."""

from dataclasses import dataclass

import numpy as np

from pcmodels.runtime.arrays import start_of_group
from pcmodels.settings.values import NotNegative, Positive
from pcmodels.simulation.generator import Generator, Truth, poisson_points, simulated_study
from pcmodels.study.contents import StudyData


@dataclass(frozen=True, kw_only=True)
class LongitudinalGenerator(Generator):
    """y = sqrt(t) + beta1 x1 + beta2 x2 + alpha (visits before t) + noise, with x1 binary and x2 normal.

    Args:
        beta1, beta2, alpha: the effects on y.
        slope: adds this times x1 t to y.
        gamma1, gamma2: the effects of x1 and x2 on the visit rate.
        visit_rate: per unit of time, where both are zero.
        tau: follow-up is uniform between tau / 2 and tau.
        subject_sd, noise_sd: of each subject's level, and of each measurement.

    Example:
        >>> generator = pcm.LongitudinalGenerator(n=50, beta1=2)
        >>> generator.draw(seed=2).n_subjects, generator.truth["response", "x1"]
        (50, 2.0)
    """

    beta1: float = 1.0
    beta2: float = 1.0
    alpha: float = 1.0
    slope: float = 0.0
    gamma1: float = 0.0
    gamma2: float = 0.0
    tau: Positive = 6.0
    visit_rate: Positive = 1.0
    subject_sd: NotNegative = 1.0
    noise_sd: NotNegative = 5.0

    formula = "y ~ x1 + x2"

    @property
    def truth(self) -> Truth:
        response = {"x1": self.beta1, "x2": self.beta2, "x1:time": self.slope, "visits_before": self.alpha}
        visits = {("visits", "x1"): self.gamma1, ("visits", "x2"): self.gamma2}
        return {("response", term): value for term, value in response.items()} | visits

    def _draw(self, rng: np.random.Generator) -> StudyData:
        n = self.n
        x1, x2, followup = rng.integers(2, size=n), rng.normal(size=n), rng.uniform(self.tau / 2, self.tau, n)
        subject, place = poisson_points(
            rng, self.visit_rate * np.exp(self.gamma1 * x1 + self.gamma2 * x2) * followup
        )
        time, earlier = place * followup[subject], np.arange(len(subject)) - start_of_group(subject)
        level = self.beta1 * x1 + self.beta2 * x2 + rng.normal(0, self.subject_sd, n)
        y = np.sqrt(time) + level[subject] + self.alpha * earlier + rng.normal(0, self.noise_sd, len(time))
        y += self.slope * x1[subject] * time
        covariates = {"x1": x1, "x2": x2}
        return simulated_study(
            "visits", followup, np.zeros(n, bool), covariates, subject, time, measurements={"y": y}
        )

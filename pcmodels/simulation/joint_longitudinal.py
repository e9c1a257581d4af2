"""A measurement whose level and slope share one latent variable with the visits and with death."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pcmodels.settings.values import NotNegative, Positive
from pcmodels.simulation.generator import Generator, Truth, poisson_points, simulated_study
from pcmodels.study.contents import StudyData

SCHEDULED_VISITS = 12


@dataclass(frozen=True, kw_only=True)
class JointLongitudinalGenerator(Generator):
    """Frail people have higher values that rise faster, come more often and die sooner. x is binary and z normal.

    Args:
        beta, beta_z, slope: the effects on y of x, z and x times the time.
        gamma: the effect of x on the visit rate.
        eta, eta_z: the effects of x and z on death.
        frailty_effect: of the frailty on y; 0 makes the visits and death uninformative.
        curvature: adds this times z squared to y.
        visits: `poisson`; or `scheduled` at 12 even times, of which many are missed.
        tau: the end of the study. Censoring is uniform between tau / 3 and tau.
        visit_rate, death_rate: per unit of time, where x and z are 0. The first applies to Poisson visits.
        subject_sd, noise_sd: of each subject's own level, and of each measurement.

    Example:
        >>> generator = pcm.JointLongitudinalGenerator(n=50, slope=0.1)
        >>> generator.draw(seed=2).n_subjects, generator.truth["response", "x:time"]
        (50, 0.1)
    """

    beta: float = 0.5
    beta_z: float = 0.3
    slope: float = -0.2
    gamma: float = 0.4
    eta: float = 0.7
    eta_z: float = 0.3
    frailty_effect: float = 0.7
    curvature: float = 0.0
    visits: Literal["poisson", "scheduled"] = "poisson"
    tau: Positive = 6.0
    visit_rate: Positive = 1.5
    death_rate: NotNegative = 0.2
    subject_sd: NotNegative = 0.5
    noise_sd: NotNegative = 0.5

    formula = "y ~ x + z + x:time"

    @property
    def truth(self) -> Truth:
        effects = {
            "response": {"x": self.beta, "z": self.beta_z, "x:time": self.slope},
            "visits": {"x": self.gamma, "z": 0.0},
            "terminal": {"x": self.eta, "z": self.eta_z},
        }
        return {(process, term): value for process, own in effects.items() for term, value in own.items()}

    def _draw(self, rng: np.random.Generator) -> StudyData:
        n = self.n
        x, z, error = rng.integers(2, size=n), rng.normal(size=n), np.log(rng.exponential(size=n))
        with np.errstate(divide="ignore"):
            death = np.exp(error - self.eta * x - self.eta_z * z) / self.death_rate
        censoring, frailty = rng.uniform(self.tau / 3, self.tau, n), -error.clip(-3, 3)
        followup, keen = np.minimum(death, censoring), rng.gamma(3, 1 / 3, n) * np.exp(frailty / 5)
        if self.visits == "poisson":
            subject, place = poisson_points(rng, self.visit_rate * keen * np.exp(self.gamma * x) * followup)
            time = place * followup[subject]
        else:
            due = np.arange(1, SCHEDULED_VISITS + 1) * self.tau / SCHEDULED_VISITS
            chance = (0.4 + 0.6 * keen / (1 + keen)) * np.exp(self.gamma * x - max(self.gamma, 0.0))
            subject, visit = np.nonzero(
                (rng.random((n, len(due))) < chance[:, None]) & (due <= followup[:, None])
            )
            time = due[visit]
        level = self.frailty_effect * (frailty + 0.7 * np.log(keen)) + rng.normal(0, self.subject_sd, n)
        fixed = self.beta * x + self.beta_z * z + self.curvature * z**2
        y = np.sin(time) + level[subject] * (1 + 0.2 * time) + fixed[subject] + self.slope * x[subject] * time
        y += rng.normal(0, self.noise_sd, len(time))
        covariates = {"x": x, "z": z}
        return simulated_study(
            "visits", followup, death <= censoring, covariates, subject, time, measurements={"y": y}
        )

"""A measurement whose last value brings the next visit forward."""

from dataclasses import dataclass

import numpy as np

from pcmodels.errors import ConfigError
from pcmodels.processes.glm import Family, mean_and_slope
from pcmodels.runtime.arrays import Array
from pcmodels.settings.values import NotNegative, Positive
from pcmodels.simulation.generator import MOST_RECORDS, Generator, Truth, simulated_study
from pcmodels.study.contents import StudyData

MOST_ROUNDS = 20_000


@dataclass(frozen=True, kw_only=True)
class VisitWeightedGenerator(Generator):
    """The mean of y, on the link's scale, is intercept + beta x + trend t + slope x t, for a binary x.

    Everyone is seen at 0, and then at rate visit_rate exp(recall tanh(last y) + gamma x + unseen y(t)).
    The visit model that matches is `~ tanh(last(y)) + x`.

    Args:
        family: `gaussian`, `binomial` or `poisson`.
        intercept, beta, trend, slope: the coefficients of the mean.
        recall, gamma: the effects of the last response and of x on the log visit rate.
        unseen: that of the current response, which is the true `sensitivity`.
        visit_rate: per unit of time, where those are all zero.
        tau: follow-up is uniform between 0.6 tau and tau.
        subject_sd, noise_sd: of each subject's level, and of each measurement. A yes-or-no response is their sum
            cut at a quantile. For a count, half the subject's level is added to its log mean.

    Example:
        >>> generator = pcm.VisitWeightedGenerator(n=50, family="binomial")
        >>> generator.draw(seed=2).n_subjects, generator.truth["response", "x"]
        (50, 0.5)
    """

    family: Family = "gaussian"
    intercept: float = 0.0
    beta: float = 0.5
    trend: float = 0.2
    slope: float = 0.3
    recall: float = 0.9
    gamma: float = 0.3
    unseen: float = 0.0
    visit_rate: Positive = 1.0
    tau: Positive = 5.0
    subject_sd: NotNegative = 1.0
    noise_sd: Positive = 0.5

    formula = "y ~ x * time"

    @property
    def truth(self) -> Truth:
        response = {"Intercept": self.intercept, "x": self.beta, "time": self.trend, "x:time": self.slope}
        visits = {("visits", "tanh(last(y))"): self.recall, ("visits", "x"): self.gamma}
        return {("response", term): value for term, value in response.items()} | visits

    def _mean(self, x: Array, level: Array, time: Array) -> Array:
        """Given the subject's level."""
        from scipy import special

        mean = mean_and_slope(
            self.family, self.intercept + self.beta * x + (self.trend + self.slope * x) * time
        )[0]
        if self.family == "binomial":
            cut = special.ndtri(mean) * np.hypot(self.subject_sd, self.noise_sd)
            return np.asarray(special.ndtr((cut + level) / self.noise_sd))
        return (
            mean + level if self.family == "gaussian" else mean * np.exp(level / 2 - self.subject_sd**2 / 8)
        )

    def _tilted(self, mean: Array) -> tuple[Array, Array]:
        """The mean of exp(unseen y), and that of y given a visit."""
        q = self.unseen
        if self.family == "gaussian":
            return np.exp(q * mean + (q * self.noise_sd) ** 2 / 2), mean + q * self.noise_sd**2
        if self.family == "poisson":
            return np.exp(mean * np.expm1(q)), mean * np.exp(q)
        return 1 + mean * np.expm1(q), mean * np.exp(q) / (1 + mean * np.expm1(q))

    def _measure(self, rng: np.random.Generator, mean: Array) -> Array:
        if self.family == "gaussian":
            return np.asarray(rng.normal(mean, self.noise_sd))
        return np.asarray(
            rng.poisson(mean) if self.family == "poisson" else rng.random(len(mean)) < mean, dtype=float
        )

    def _draw(self, rng: np.random.Generator) -> StudyData:
        n = self.n
        x, level = rng.integers(2, size=n), rng.normal(0, self.subject_sd, n)
        followup, now, who = rng.uniform(0.6 * self.tau, self.tau, n), np.zeros(n), np.arange(n)
        last = self._measure(rng, self._mean(x, level, now))
        visits = [(who, now.copy(), last.copy())]
        # The mean is monotone in time, so its ends bound the rate, and candidates can be thinned.
        bound = np.maximum(*(self._tilted(self._mean(x, level, time))[0] for time in (now, followup)))
        most = self.visit_rate * np.exp(abs(self.recall) + self.gamma * x) * bound * followup
        if not (most.max() < MOST_ROUNDS and most.sum() < MOST_RECORDS):
            raise ConfigError("These parameters give too many visits. Lower the rates, or `unseen`.")
        while len(who):
            rate = (
                self.visit_rate * np.exp(self.recall * np.tanh(last[who]) + self.gamma * x[who]) * bound[who]
            )
            now[who] += rng.exponential(1 / rate)
            who = who[now[who] <= followup[who]]
            factor, mean = self._tilted(self._mean(x[who], level[who], now[who]))
            seen = rng.random(len(who)) * bound[who] < factor
            last[who[seen]] = self._measure(rng, mean[seen])
            visits.append((who[seen], now[who[seen]], last[who[seen]]))
        subject, time, y = map(np.concatenate, zip(*visits))
        order = np.argsort(subject, kind="stable")
        return simulated_study(
            "visits",
            followup,
            np.zeros(n, bool),
            {"x": x},
            subject[order],
            time[order],
            measurements={"y": y[order]},
        )

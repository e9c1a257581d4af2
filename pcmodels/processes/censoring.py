"""Risk sets that keep the dead, weighted by their chance of not yet being censored."""

import numpy as np

from pcmodels.design.design import Design
from pcmodels.processes.risk_sets import RiskSets
from pcmodels.runtime.arrays import Array, prefix_sums, sum_by


class CensoringWeights:
    """Someone who died at D counts G(t) / G(D) times at a later t.

    G(t) is the Kaplan-Meier estimate of P(C >= t). At a tie, deaths come before censoring.
    """

    def __init__(self, design: Design, times: Array) -> None:
        followup, self.died = design.followup, design.died
        self.censoring_times, censored = np.unique(followup[~self.died], return_counts=True)
        before = np.searchsorted(self.censoring_times, followup)
        self.exposed_until = before + ~self.died  # how many censoring times a subject could be censored at
        self.exposed = np.cumsum(np.bincount(self.exposed_until, minlength=len(censored) + 1)[::-1])[::-1][1:]
        self.censored = censored
        steps = np.append(1.0, np.cumprod(1 - censored / self.exposed))
        self.followed = steps[np.searchsorted(self.censoring_times, times)]
        self.first_after = np.searchsorted(times, self.censoring_times, side="right")
        self.dead_weight = self.died / steps[before]
        self.alive = RiskSets.of(design, times)
        self.dead = RiskSets(times, self.alive.stop, np.where(self.died, len(times), self.alive.stop))

    def totals(self, values: Array) -> Array:
        return np.asarray(
            self.alive.totals(values)
            + (self.dead.totals((values.T * self.dead_weight).T).T * self.followed).T
        )

    def integrals(self, increments: Array) -> Array:
        after_death = self.dead.integrals((increments.T * self.followed).T)
        return np.asarray(self.alive.integrals(increments) + (after_death.T * self.dead_weight).T)

    def running_integrals(self, increments: Array, ends: Array) -> Array:
        after_death = self.dead.running_integrals(increments * self.followed, ends)
        return np.asarray(
            self.alive.running_integrals(increments, ends) + after_death * self.dead_weight[:, None]
        )

    def of_dead_by_then(self, values: Array) -> Array:
        """At each censoring time, the sum of value / G(D) over those dead by then."""
        return np.cumsum(sum_by(self.exposed_until, values * self.dead_weight, len(self.censored) + 1))[:-1]

    def martingale_integrals(self, values: Array) -> Array:
        """For each subject, the sum over censoring times of `values` times minus their influence on log G's step."""
        remaining = self.exposed - self.censored
        scaled = (
            values * np.divide(1.0, remaining, out=np.zeros(len(remaining)), where=remaining > 0)[:, None]
        )
        own = np.vstack([np.zeros(values.shape[1]), scaled])[self.exposed_until] * ~self.died[:, None]
        return np.asarray(
            own - prefix_sums(scaled * (self.censored / self.exposed)[:, None])[self.exposed_until]
        )

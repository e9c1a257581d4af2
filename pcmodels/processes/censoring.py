"""Risk sets that keep the dead, weighted by their chance of not yet being censored."""

import numpy as np

from pcmodels.design.design import Design
from pcmodels.processes.risk_sets import RiskSets
from pcmodels.processes.time_grid import TimeGrid
from pcmodels.runtime.arrays import Array, sum_by


class CensoringWeights:
    """Someone who died at D counts G(t) / G(D) times at a later t.

    G(t) is the Kaplan-Meier estimate of P(C >= t) in their stratum. At a tie, deaths come before censoring.
    """

    def __init__(self, design: Design, grid: TimeGrid) -> None:
        followup, stratum, self.died, self.case = design.followup, design.stratum, design.died, design.weights
        self.censoring, self.censored_at = TimeGrid.of(
            followup[~self.died], stratum[~self.died], grid.n_strata
        )
        edges, before = self.censoring.edges, self.censoring.after(stratum, followup, "left")
        self.exposure = RiskSets(self.censoring, edges[stratum], before + ~self.died, stratum)
        self.dead_by_then = RiskSets(self.censoring, self.exposure.stop, edges[stratum + 1], stratum)
        self.exposed = self.exposure.totals(self.case)
        self.censored = sum_by(self.censored_at, self.case[~self.died], len(self.censoring))
        steps = self.censoring.accumulate(1 - self.censored / self.exposed, np.multiply)
        self.followed = self.censoring.reached(
            steps, grid.stratum, self.censoring.after(grid.stratum, grid.times, "left"), 1.0
        )
        self.first_after = grid.after(self.censoring.stratum, self.censoring.times)
        self.dead_weight = self.died / self.censoring.reached(steps, stratum, before, 1.0)
        self.alive = RiskSets.of(design, grid)
        self.dead = RiskSets(
            grid, self.alive.stop, np.where(self.died, grid.edges[stratum + 1], self.alive.stop), stratum
        )

    def totals(self, values: Array) -> Array:
        after_death = self.dead.totals((values.T * self.dead_weight).T)
        return np.asarray(self.alive.totals(values) + (after_death.T * self.followed).T)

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
        return self.dead_by_then.totals(values * self.dead_weight)

    def martingale_integrals(self, values: Array) -> Array:
        """For each subject, the sum over censoring times of `values` times minus their influence on log G's step."""
        remaining = self.exposed - self.censored
        inverse = np.divide(
            1.0, remaining, out=np.zeros(len(remaining)), where=remaining > 1e-12 * self.exposed
        )
        scaled = values * inverse[:, None]
        result = -self.exposure.integrals(scaled * (self.censored / self.exposed)[:, None])
        result[~self.died] += scaled[self.censored_at]
        return np.asarray(result * self.case[:, None])

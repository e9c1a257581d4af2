"""The residual process, equation (8), on a lattice, with each subject's influence on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcmodels.inference.residual_processes import LinearProcess, PathsOf, Pools
from pcmodels.models.joint_panel.interface import Marks, TerminalChanges
from pcmodels.models.joint_panel.lattice.kernels import Receiver
from pcmodels.models.joint_panel.lattice.sets import Cells, LatticeSets
from pcmodels.models.joint_panel.strata import StratifiedSets
from pcmodels.runtime.arrays import Array, sum_by, sums_until


@dataclass(frozen=True, eq=False)
class LatticeResiduals(LinearProcess):
    sets: StratifiedSets[LatticeSets]
    marks: Marks
    theta: Array
    theta_influence: Array

    @cached_property
    def _cells(self) -> list[Cells]:
        return [Cells(own, own.marked(stratum.own(self.marks)), self.theta) for stratum, own in self.sets]

    def path(self, h: Array, times: Array) -> Array:
        total = np.zeros(len(times))
        for stratum, cells in zip(self.sets.strata, self._cells):
            lattice, own = cells.lattice, h[stratum.subjects]
            steps = sum_by(lattice.time, cells.marked.values * own[lattice.design.subject], lattice.shape[1])
            steps -= (lattice.own_sums(cells.weight, own[:, None])[..., 0] * cells.rate).sum(axis=0)
            total += sums_until(np.searchsorted(times, lattice.times), steps, len(times))
        return total

    def influence_paths(self, times: Array, pools: Pools) -> PathsOf:
        cox, theta_influence = self.sets.cox, pools.sum(self.theta_influence)
        eta_influence = pools.sum(cox.influence) if len(cox.increments) else None

        def paths(h: Array) -> Array:
            steps, gradients = (
                np.zeros((pools.size, len(times) + 1)),
                [],
            )  # the last column is for later visits
            for stratum, cells in zip(self.sets.strata, self._cells):
                period = np.searchsorted(times, cells.lattice.times)
                receiver = Receiver(steps, pools.of_subject[stratum.subjects], period)
                in_theta, in_terminal = _add_steps(cells, h[stratum.subjects], receiver)
                steps += theta_influence @ in_theta
                gradients.append((stratum, in_terminal))
            if eta_influence is not None:
                eta, increments = self.sets.joined(gradients)
                steps += eta_influence @ eta + pools.sum(cox.increment_influence(increments))
            return np.cumsum(steps[:, :-1], axis=1)

        return paths


def _add_steps(cells: Cells, h: Array, receiver: Receiver) -> tuple[Array, TerminalChanges]:
    """Add Omega7 and Omega8 in each period. Returns the derivatives in theta and in the Cox fit."""
    lattice, period, width = cells.lattice, receiver.column, receiver.totals.shape[1]
    chosen = lattice.own_sums(cells.weight * h, lattice.ones_and_z)
    weight, weighted_z = chosen[..., 0], chosen[..., 1:]
    share = (weight * cells.inverse)[..., None]
    marks = cells.marked.values * h[lattice.design.subject]
    lattice.own_visits.spread(np.ones_like(share), marks, receiver)
    lattice.spread_own(-cells.rate[..., None], cells.weight * h, receiver)
    cells.add_as_comparator(share, receiver)

    def by_period(factors: Array, table: Array) -> Array:
        return sum_by(period, np.einsum("gm,gmc->mc", factors, table), width).T

    in_theta = by_period(cells.rate * weight, cells.mean) - by_period(cells.rate, weighted_z)
    eta, increments = cells.terminal_gradient(share, period, width)
    return in_theta, TerminalChanges(eta + by_period(cells.slope, weighted_z), increments)

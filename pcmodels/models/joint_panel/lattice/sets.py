"""The estimating equation on a lattice, and each subject's influence on it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcmodels.models.joint_panel.interface import Marks, Shares, TerminalChanges
from pcmodels.models.joint_panel.lattice.grid import Lattice
from pcmodels.models.joint_panel.lattice.kernels import Receiver
from pcmodels.processes.glm import with_intercept
from pcmodels.processes.roots import Equation
from pcmodels.runtime.arrays import Array, scaled_rows, sum_by


class Marked(NamedTuple):
    """The marks' sums, which do not depend on the coefficients."""

    values: Array  # of the visits; 0 where nobody is compared
    offset: Array | float
    own: Array  # by cell, of its level
    held: Array  # by cell, of its whole set


class LatticeSets(Lattice):
    @cached_property
    def ones_and_z(self) -> Array:
        return np.ascontiguousarray(with_intercept(self.design.z))

    @property
    def work(self) -> int:
        return self.design.n + self.shape[0] * self.shape[1]

    def marked(self, marks: Marks) -> Marked:
        values = marks.values * self.is_compared
        own = sum_by(self.visit_level * self.shape[1] + self.time, values, self.shape[0] * self.shape[1])
        own, offset = own.reshape(self.shape), 0.0 if marks.offset is None else marks.offset
        return Marked(values, offset, own, own + self.lower.visits.sums(values))

    def equation(self, marks: Marks) -> Equation:
        marked, design = self.marked(marks), self.design
        observed = sum_by(design.subject, marked.values, design.n) @ design.z

        def at(coefficients: Array) -> tuple[Array, Array]:
            cells = Cells(self, marked, coefficients)
            return observed - cells.expected_score, cells.information

        return at

    def by_subject(self, coefficients: Array, marks: Marks, inverse: Array) -> Shares:
        design, cells = self.design, Cells(self, self.marked(marks), coefficients)
        z, values, mean = design.z, cells.marked.values, cells.mean
        expected, of_mean = (
            cells.exposure(cells.rate[..., None]),
            cells.exposure(cells.scaled(mean, cells.rate)),
        )
        leverage = cells.exposure(cells.scaled(mean * (mean @ inverse), cells.rate)) - z * (of_mean @ inverse)
        centred = z * expected - of_mean
        leverage += centred * (z @ inverse)

        receiver = self.receiver(z.shape[1])
        self.own_visits.spread(-mean, values, receiver)
        cells.add_as_comparator(cells.share, receiver)
        scores = receiver.totals + scaled_rows(z, sum_by(design.subject, values, design.n)) - centred
        # A visit that is compared with no other is its own fitted value.
        fitted = expected[:, 0] + sum_by(design.subject, marks.values - values, design.n)
        return Shares(scores, leverage, fitted, cells.score_gradient() if len(self.terminal.times) else None)


class Cells:
    """The comparison sets' sums at given coefficients, indexed by level and time."""

    def __init__(self, lattice: LatticeSets, marked: Marked, coefficients: Array) -> None:
        self.lattice, self.marked = lattice, marked
        self.weight = np.exp(lattice.design.z @ coefficients + marked.offset)
        own = lattice.own_sums(self.weight, lattice.ones_and_z)
        sums = own + lattice.lower.sums(self.weight, lattice.ones_and_z)
        self.own_weight, self.own_z, self.total = own[..., 0], own[..., 1:], sums[..., 0]
        self.inverse = np.divide(1.0, self.total, out=np.zeros(lattice.shape), where=self.own_weight != 0)
        self.mean, self.rate = self.scaled(sums[..., 1:], self.inverse), marked.held * self.inverse
        self.residual = marked.own - self.own_weight * self.rate

    @staticmethod
    def scaled(table: Array, factors: Array) -> Array:
        return scaled_rows(_flat(table), factors.ravel()).reshape(table.shape)

    @property
    def expected_score(self) -> Array:
        """What the score takes from the sum of mark times X."""
        return np.asarray(self.residual.ravel() @ _flat(self.mean) + self.rate.ravel() @ _flat(self.own_z))

    @property
    def information(self) -> Array:
        """Minus the score's derivative."""
        lattice, z, receiver = self.lattice, self.lattice.design.z, self.lattice.receiver(1)
        residual_rate = (self.residual * self.inverse)[..., None]
        lattice.spread_own(residual_rate + self.rate[..., None], self.weight, receiver)
        lattice.lower.spread(residual_rate, self.weight, receiver)
        halves = self.scaled(self.mean, (self.own_weight * self.rate - self.residual) / 2)
        products = _flat(halves - self.scaled(self.own_z, self.rate)).T @ _flat(self.mean)
        return np.asarray(scaled_rows(z, receiver.totals[:, 0]).T @ z + products + products.T)

    @cached_property
    def share(self) -> Array:
        """The level's sum of w (X - Xbar), over the set's sum of w."""
        return self.scaled(self.own_z - self.scaled(self.mean, self.own_weight), self.inverse)

    def exposure(self, table: Array) -> Array:
        """For each subject, w times the table's sum over the times at which they are followed."""
        receiver = self.lattice.receiver(table.shape[2])
        self.lattice.spread_own(table, self.weight, receiver)
        return receiver.totals

    def add_as_comparator(self, share: Array, receiver: Receiver) -> None:
        """Omega2: each subject's residual raises the rate of every set that holds them, by which `share` is lost."""
        lattice, fitted = self.lattice, self.scaled(share, self.rate)
        lattice.spread_own(fitted, self.weight, receiver)
        lattice.lower.spread(fitted, self.weight, receiver)
        lattice.set_visits.spread(-share, self.marked.values, receiver)

    @cached_property
    def slope(self) -> Array:
        """How fast the rate falls as the set's edge rises, in log cumulative hazard."""
        lattice, edge = self.lattice, self.lattice.edge
        weight = edge.sums(self.weight, np.ones((len(self.weight), 1)))[..., 0]
        return np.asarray(
            (edge.visits.sums(self.marked.values) - weight * self.rate) * self.inverse / lattice.window
        )

    def score_gradient(self) -> TerminalChanges:
        """The derivative of Omega3 in the Cox fit, with a column for each term."""
        z = self.lattice.design.z
        eta, increments = self.terminal_gradient(self.share, np.zeros_like(self.lattice.step), z.shape[1])
        own = z * self.exposure(self.slope[..., None]) - self.exposure(self.scaled(self.mean, self.slope))
        return TerminalChanges(eta + z.T @ own, increments)

    def terminal_gradient(self, share: Array, column: Array, width: int) -> TerminalChanges:
        """The derivative of minus the sum over cells of `share` times the set's weight times its rate.

        It leaves out that eta moves the edge of each subject's own set, which is `slope` times their X.
        """
        lattice, design, edge = self.lattice, self.lattice.design, self.lattice.edge
        dead = np.flatnonzero(design.died)
        exits = Receiver(np.zeros((len(dead), width)), np.cumsum(design.died) - 1, column)
        edge.spread(self.scaled(share, self.rate / lattice.window), self.weight, exits)
        edge.visits.spread(share / -lattice.window, self.marked.values, exits)

        hazard = lattice.terminal.hazard
        log_hazard = sum_by(lattice.exit_step[dead], exits.totals, len(hazard))
        edges = np.einsum("gm,gmc->mc", self.slope * self.total, share)
        np.add.at(log_hazard, (lattice.step[:, None], column[:, None] + np.arange(share.shape[2])), edges)
        increments = np.cumsum(scaled_rows(log_hazard[1:], 1 / hazard[1:])[::-1], axis=0)[::-1]
        return TerminalChanges(design.z[dead].T @ exits.totals, increments)


def _flat(table: Array) -> Array:
    return table.reshape(table.shape[0] * table.shape[1], table.shape[2])

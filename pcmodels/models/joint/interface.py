"""What both engines take and give, within one stratum."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pcmodels.design.design import Design
from pcmodels.processes.roots import Equation
from pcmodels.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class TerminalFit:
    """Cox coefficients (eta) and one Breslow baseline (L), for standardised covariates. Terms that it lacks have 0."""

    coefficients: Array
    times: Array
    hazard: Array  # with a leading 0

    def steps(self, times: Array) -> Array:
        return np.searchsorted(self.times, times, side="right")

    def log_risks(self, design: Design) -> Array:
        """Summed term by term, since a matrix product can round equal rows differently."""
        return sum((column * own for column, own in zip(design.z.T, self.coefficients)), np.zeros(design.n))


class TerminalChanges(NamedTuple):
    """Changes in the Cox fit, or derivatives in it, in columns."""

    eta: Array
    increments: Array  # of the baselines


class Marks(NamedTuple):
    """What tells one equation from another."""

    values: Array  # at each visit, with W(t) and the case weight
    offset: Array | None  # of each subject, with the log of the case weight


class Shares(NamedTuple):
    """Each subject's part in an equation."""

    scores: Array  # their row of Omega1 + Omega2; on the lattice, U's whole derivative in their case weight
    leverage: Array
    expected: Array  # the fitted total of their marks
    terminal: TerminalChanges | None = None  # the derivative of Omega3, from an engine that has one


class Sets(Protocol):
    """Subject i is compared at time t with the j that have r_j <= r_i, L(T_j) r_j >= L(t) r_i and T_j >= t."""

    @property
    def work(self) -> int:
        """The steps in one evaluation of the equation."""

    def equation(self, marks: Marks) -> Equation:
        """U of equations (6) and (7), and minus its derivative."""

    def by_subject(self, coefficients: Array, marks: Marks, inverse: Array | None = None) -> Shares:
        """`inverse` is that of the derivative, summed over the strata. Without it, leverage has no columns."""

    def by_visit(self, coefficients: Array, offset: Array | None) -> Array:
        """U is linear in the marks. This is each visit's coefficient in it, with a column for each term."""


def edge_window(deaths: int) -> float:
    """The width, in log cumulative hazard, of the band along a set's edge: the rate for a one-sided window."""
    return float(2.0 * max(deaths, 1) ** (-1 / 3))

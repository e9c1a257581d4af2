"""Comparison sets within each stratum, summed into one equation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcmodels.design.design import Design
from pcmodels.models.joint_panel.comparison_sets import ComparisonSets, Marks, Rounding, TerminalFit
from pcmodels.models.joint_panel.resampling import PerturbedSets
from pcmodels.processes.rates import Rates
from pcmodels.processes.roots import Equation
from pcmodels.runtime.arrays import Array, prefix_sums


class TerminalChanges(NamedTuple):
    """Draws of the Cox fit less the fit itself, in columns."""

    eta: Array
    increments: Array  # of the baselines


@dataclass(frozen=True, eq=False)
class Stratum:
    subjects: Array
    visits: Array
    design: Design
    deaths: slice  # of the Cox fit's grid
    terminal: TerminalFit

    def own(self, marks: Marks) -> Marks:
        offset = marks.offset
        return Marks(marks.values[self.visits], None if offset is None else offset[self.subjects])

    def hazard_changes(self, changes: TerminalChanges, *, published: bool) -> Array:
        hazard = prefix_sums(changes.increments[self.deaths])
        if published:  # the paper linearises the baseline at X = 0, so its draws depend on the origin of X
            hazard -= np.outer(self.terminal.hazard, self.design.centre / self.design.scale @ changes.eta)
        return hazard


def strata_of(design: Design, cox: Rates) -> list[Stratum]:
    """Those that have visits."""
    grid, eta = cox.risk.grid, cox.coefficients
    return [
        Stratum(
            subjects,
            visits,
            own,
            deaths,
            TerminalFit(eta, grid.times[deaths], np.append(0.0, cox.baseline[deaths])),
        )
        for (subjects, visits, own), deaths in zip(design.each_stratum(), grid.slices)
        if len(visits)
    ]


class StratifiedSets:
    def __init__(
        self,
        n: int,
        strata: list[Stratum],
        rounding: Rounding,
        *,
        published: bool,
        breaks: Array | None = None,
    ) -> None:
        self.n, self.strata, self.published = n, strata, published
        self.sets = [
            ComparisonSets(each.design, each.terminal, rounding, published=published, breaks=breaks)
            for each in strata
        ]
        self.work = sum(sets.work for sets in self.sets)
        self.rounded = any(sets.rounded for sets in self.sets)

    def __iter__(self) -> Iterator[tuple[Stratum, ComparisonSets]]:
        return zip(self.strata, self.sets)

    def equation(self, marks: Marks) -> Equation:
        parts = [sets.equation(stratum.own(marks)) for stratum, sets in self]

        def at(coefficients: Array) -> tuple[Array, Array]:
            scores, derivatives = zip(*(part(coefficients) for part in parts))
            return np.sum(scores, axis=0), np.sum(derivatives, axis=0)

        return at

    def by_subject(self, coefficients: Array, marks: Marks, inverse: Array) -> tuple[Array, Array, Array]:
        """Each subject's row of Omega1 + Omega2, leverage and expected total of the marks."""
        found = np.zeros((self.n, len(inverse))), np.zeros((self.n, len(inverse))), np.zeros(self.n)
        for stratum, sets in self:
            for whole, part in zip(found, sets.by_subject(coefficients, stratum.own(marks), inverse)):
                whole[stratum.subjects] = part
        return found

    def score_changes(
        self, pair: Sequence[tuple[Array, Marks]], changes: TerminalChanges, samples: Sequence[int | None]
    ) -> Array:
        """Omega3 of two equations, each at its root: by draw, equation and term. Each stratum may be sampled."""
        total = np.zeros((changes.eta.shape[1], 2, len(changes.eta)))
        for (stratum, sets), sample in zip(self, samples):
            marks = [stratum.own(own) for _, own in pair]
            weighted = [sets.weighted(coefficients, own) for (coefficients, _), own in zip(pair, marks)]
            hazard = stratum.hazard_changes(changes, published=self.published)
            perturbed = PerturbedSets(sets, weighted, marks, changes.eta, hazard)
            total += perturbed.score_changes(sample if sample and sample < len(sets.patterns) else None)
        return total

"""Multiplier draws that rebuild the comparison sets, with all six of the paper's Omega terms."""

from functools import cached_property

import numpy as np

from pcmodels.models.joint.exact.perturbed import PerturbedSets
from pcmodels.models.joint.exact.sets import ComparisonSets, Rounding
from pcmodels.models.joint.interface import TerminalChanges
from pcmodels.models.joint.shared import SolvedEquation
from pcmodels.models.joint.strata import StratifiedSets
from pcmodels.models.joint_panel.equations import JointEquations
from pcmodels.runtime.arrays import Array

SAMPLE_PER_LEVEL = 6  # with a number for `risk_levels`: the patterns in the outer sum of Omega3


class Draws:
    def __init__(self, fit: JointEquations) -> None:
        self.fit = fit

    @property
    def rebuilds_sets(self) -> bool:
        """Otherwise the scores already hold Omega3, or it is zero."""
        return not self.fit.is_linear and self.fit.has_deaths and bool(self.fit.design.terms)

    @cached_property
    def _sets(self) -> tuple[StratifiedSets[ComparisonSets], list[int | None]]:
        """A draw moves each subject's risk in its own way, so these are not rounded. With each stratum's sample."""
        fitted: StratifiedSets[ComparisonSets] = self.fit.sets_on(self.fit.engines.errors)
        samples = [SAMPLE_PER_LEVEL * len(own.levels.risk) if own.rounded else None for own in fitted.sets]
        return self.fit.sets_on(Rounding()) if any(samples) else fitted, samples

    def prepare_for_threads(self) -> None:
        """Fill the caches once, rather than in every thread."""
        _ = self.fit.influence
        for sets in self._sets[0].sets if self.rebuilds_sets else ():
            _ = sets.pattern_groups, sets.by_followup

    def terminal_changes(self, normal: Array) -> TerminalChanges:
        fit, eta = self.fit, self.fit.eta_influence.T @ normal
        padded = np.ascontiguousarray(fit.padded(eta.T, fit.terminal_columns).T)
        return TerminalChanges(padded, fit.cox.increment_changes(normal, eta))

    def coefficient_changes(self, normal: Array, changes: TerminalChanges) -> tuple[Array, list[Array]]:
        """The draws' changes in gamma and each theta: A^-1 times the summed Omegas, with a row per draw."""
        parts = self.fit.linearised
        scores = [normal.T @ part.scores for part in parts]
        for first in range(0, len(parts) if self.rebuilds_sets else 0, 2):  # a sweep serves two equations
            pair = parts[first], parts[min(first + 1, len(parts) - 1)]
            for own, omega in zip(scores[first : first + 2], self._omega3(pair, changes)):
                own += omega
        return self.fit.root_changes(parts, scores)

    def estimates(self, normal: Array) -> Array:
        fit, changes = self.fit, self.terminal_changes(normal)
        eta = changes.eta[fit.terminal_columns].T
        return np.asarray(
            fit.estimate + fit.estimate_changes(*self.coefficient_changes(normal, changes), eta)
        )

    def _omega3(self, pair: tuple[SolvedEquation, SolvedEquation], changes: TerminalChanges) -> Array:
        """By equation, draw and term."""
        total = np.zeros((changes.eta.shape[1], 2, len(changes.eta)))
        for (stratum, sets), sample in zip(*self._sets):
            marks = [stratum.own(part.marks) for part in pair]
            weighted = [sets.weighted(part.root, own) for part, own in zip(pair, marks)]
            hazard = stratum.hazard_changes(changes, published=self.fit.published)
            perturbed = PerturbedSets(sets, weighted, marks, changes.eta, hazard)
            total += perturbed.score_changes(sample if sample and sample < len(sets.patterns) else None)
        return total.transpose(1, 0, 2)

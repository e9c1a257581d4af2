"""The terms of a multiplier draw that come from perturbing the terminal fit: Omega3, Omega6, Omega9."""

from collections.abc import Iterator

import numpy as np

from pcmodels.arrays import Array
from pcmodels.models.joint_panel import sweeps
from pcmodels.models.joint_panel.comparison_sets import ComparisonSets
from pcmodels.models.joint_panel.perturbed_sweeps import Perturbed, perturbed_rates

# Groups swept together: enough to fill vector registers, few enough to keep their table small.
WIDEST_BLOCK = 128
TABLE_ENTRIES = 6_000_000


class PerturbedSets:
    """The comparison sets under draws of (eta*, L*). Draw 0 is the fit itself.

    `weights` and `marks` have a column for the visit equation and one for the response equation.
    """

    def __init__(
        self, sets: ComparisonSets, weights: Array, marks: Array, eta_changes: Array, hazard_changes: Array
    ) -> None:
        self.sets = sets
        self.weights, self.marks = np.ascontiguousarray(weights), np.ascontiguousarray(marks[sets.visit_order])
        self.by_followup = np.argsort(-sets.layout.epochs_at_risk, kind="stable")
        groups, terminal = sets.pattern_groups, sets.terminal
        self.first_member = groups.members[groups.bounds[:-1]]
        layout = sets.layout
        fitted = terminal.hazard[sets.exit_step] * layout.risk
        self.draws = [Perturbed(layout.hazard, layout.risk, fitted, layout.by_exit_hazard)]
        for eta_change, hazard_change in zip(eta_changes.T, hazard_changes.T):
            hazard = np.maximum(terminal.hazard + hazard_change, 0.0)
            risk = np.exp(sets.patterns @ (terminal.coefficients + eta_change))[sets.pattern_of]
            exit_hazard = hazard[sets.exit_step] * risk
            self.draws.append(Perturbed(hazard[sets.epoch_step], risk, exit_hazard, np.argsort(exit_hazard)))

    def score_changes(self, weighted: tuple[Array, Array], sample: int | None = None) -> Array:
        """Omega6 and Omega3, indexed by draw, equation and term.

        With `sample`, the outer sum runs over that many subjects, evenly spaced by risk.
        """
        sets, groups = self.sets, self.sets.pattern_groups
        chosen, share = np.arange(len(groups.risk)), np.ones(len(groups.risk))
        if sample is not None:
            ranked = np.argsort(sets.layout.risk, kind="stable")
            middles = ranked[((np.arange(sample) + 0.5) * len(ranked) / sample).astype(int)]
            chosen, picks = np.unique(sets.pattern_of[middles], return_counts=True)
            share[chosen] = picks * len(ranked) / sample / np.diff(groups.bounds)[chosen]
        terms = sets.design.z.shape[1]
        sums = np.zeros((len(self.draws), 2, terms))
        for block in self._blocks(chosen, 2 * terms):
            imbalance = np.zeros((groups.epochs[block[0]], 2, terms, len(block)))
            for equation in range(2):
                sweeps.fill_imbalance(sets.layout, groups, block, weighted[equation], imbalance[:, equation])
            if sample is not None:
                imbalance *= share[block]
            sums += [self._sweep(draw, block, imbalance, np.zeros((0, 0))) for draw in self.draws]
        return np.asarray(sums[0] - sums[1:])

    def fitted_paths(self, ends: Array) -> Array:
        """Each covariate pattern's fitted response up to the epochs `ends`, with a last axis of draws."""
        sets, groups = self.sets, self.sets.pattern_groups
        paths = np.zeros((len(groups.risk), len(ends), len(self.draws)))
        for block in self._blocks(np.arange(len(groups.risk)), 2):
            epochs = groups.epochs[block[0]]
            at_risk = np.zeros((epochs + 1, len(block)))
            for k, group in enumerate(block):
                members = groups.members[groups.bounds[group] : groups.bounds[group + 1]]
                at_risk[:, k] = np.bincount(sets.layout.epochs_at_risk[members], self.weights[members, 1], epochs + 1)
            at_risk = np.cumsum(at_risk[::-1], axis=0)[::-1][1:]
            rates = np.empty_like(at_risk, order="C")
            for position, draw in enumerate(self.draws):
                self._sweep(draw, block, np.zeros((epochs, 2, 0, len(block))), rates)
                paths[block, :, position] = np.cumsum(rates * at_risk, axis=0)[np.minimum(ends, epochs) - 1].T
        return paths

    def _blocks(self, chosen: Array, entries: int) -> Iterator[Array]:
        """Groups of like follow-up go together, longest first, since a block is swept from its longest."""
        epochs = self.sets.pattern_groups.epochs
        ordered = chosen[np.argsort(-epochs[chosen], kind="stable")]
        ordered = ordered[epochs[ordered] > 0]
        while len(ordered):
            width = int(np.clip(TABLE_ENTRIES // (epochs[ordered[0]] * max(entries, 1)), 16, WIDEST_BLOCK))
            yield ordered[:width]
            ordered = ordered[width:]

    def _sweep(self, draw: Perturbed, block: Array, imbalance: Array, kept: Array) -> Array:
        risks = draw.risk[self.first_member[block]]
        return perturbed_rates(
            self.sets.layout, draw, risks, self.by_followup, self.weights, self.marks, imbalance, kept
        )

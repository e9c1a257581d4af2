"""The terms of a multiplier draw that come from perturbing the terminal fit: Omega3, Omega6, Omega9."""

from collections.abc import Iterator

import numpy as np

from pcmodels.arrays import Array
from pcmodels.models.joint_panel import sweeps
from pcmodels.models.joint_panel.comparison_sets import ComparisonSets
from pcmodels.models.joint_panel.perturbed_sweeps import Block, Draws, perturbed_rates

# Groups swept together: enough to fill vector registers, few enough to keep their table small.
WIDEST_BLOCK = 256
TABLE_ENTRIES = 32_000_000


class PerturbedSets:
    """The comparison sets under draws of (eta*, L*). Draw 0 is the fit itself.

    `weights` and `marks` have a column for the visit equation and one for the response equation.
    """

    def __init__(
        self, sets: ComparisonSets, weights: Array, marks: Array, eta_changes: Array, hazard_changes: Array
    ) -> None:
        self.sets = sets
        self.weights, self.marks = (
            np.ascontiguousarray(weights),
            np.ascontiguousarray(marks[sets.visit_order]),
        )
        terminal = sets.terminal
        hazard = np.vstack([terminal.hazard, np.maximum(terminal.hazard + hazard_changes.T, 0.0)])
        pattern_risk = np.exp((terminal.coefficients + eta_changes.T) @ sets.patterns.T)
        risk = np.vstack([sets.layout.risk, pattern_risk.take(sets.pattern_of, axis=1)])
        exit_hazard = hazard.take(sets.exit_step, axis=1) * risk
        order = np.argsort(exit_hazard, axis=1).astype(np.uint32)
        self.draws = Draws(
            hazard.take(sets.epoch_step, axis=1), np.ascontiguousarray(risk), exit_hazard, order
        )

    def score_changes(self, weighted: tuple[Array, Array], sample: int | None = None) -> Array:
        """Omega6 and Omega3, indexed by draw, equation and term.

        With `sample`, the outer sum runs over a systematic sample of that many covariate patterns, in
        order of risk and with chances that grow with their weight and follow-up.
        """
        sets, groups = self.sets, self.sets.pattern_groups
        chosen, share = np.arange(len(groups.risk)), np.ones(len(groups.risk))
        if sample is not None:
            size = np.bincount(sets.pattern_of, sets.last_epoch * np.sqrt(self.weights.prod(axis=1)))
            ranked = np.argsort(groups.risk, kind="stable")
            points = (np.arange(sample) + 0.5) * size.sum() / sample
            chosen, picks = np.unique(
                ranked[np.searchsorted(np.cumsum(size[ranked]), points)], return_counts=True
            )
            share[chosen] = picks * size.sum() / sample / size[chosen]
        terms = sets.design.z.shape[1]
        sums = np.zeros((len(self.draws.risk), 2, terms))
        for members, block in self._blocks(chosen, 2 * terms):
            imbalance = np.empty((2, terms, block.active.sum()))
            for equation in range(2):
                sweeps.fill_imbalance(
                    sets.layout, groups, members, weighted[equation], block.starts, imbalance[equation]
                )
            if sample is not None:
                imbalance *= share[members][
                    np.arange(imbalance.shape[2]) - np.repeat(block.starts[::-1], block.active[::-1])
                ]
            sums += self._sweep(block, imbalance, np.zeros((0, 0)))
        return np.asarray(sums[0] - sums[1:])

    def fitted_paths(self, ends: Array) -> Array:
        """Each covariate pattern's fitted response up to the epochs `ends`, with a last axis of draws."""
        sets, groups, draws = self.sets, self.sets.pattern_groups, len(self.draws.risk)
        paths = np.zeros((len(groups.risk), len(ends), draws))
        for members, block in self._blocks(np.arange(len(groups.risk)), draws):
            rates = np.zeros((draws, block.active.sum()))
            self._sweep(block, np.zeros((2, 0, 0)), rates)
            for k, group in enumerate(members):
                own, last = (
                    groups.members[groups.bounds[group] : groups.bounds[group + 1]],
                    groups.last_epoch[group],
                )
                at_risk = np.cumsum(np.bincount(sets.layout.last_epoch[own], self.weights[own, 1])[:0:-1])[
                    ::-1
                ]
                fitted = np.cumsum(rates[:, block.starts[1 : last + 1] + k] * at_risk, axis=1)
                paths[group] = fitted.T[np.minimum(ends, last) - 1]
        return paths

    def _blocks(self, chosen: Array, entries: int) -> Iterator[tuple[Array, Block]]:
        groups = self.sets.pattern_groups
        chosen = chosen[groups.last_epoch[chosen] > 0]
        chosen = chosen[np.argsort(groups.risk[chosen], kind="stable")]
        width = int(
            np.clip(TABLE_ENTRIES // (groups.last_epoch[chosen].mean() * max(entries, 1)), 8, WIDEST_BLOCK)
        )
        for members in np.array_split(chosen, -(-len(chosen) // width)):
            members = members[np.argsort(-groups.last_epoch[members], kind="stable")]
            active = np.cumsum(np.bincount(groups.last_epoch[members])[::-1])[::-1].copy()
            active[0] = 0
            yield (
                members,
                Block(groups.members[groups.bounds[members]], active, active.sum() - np.cumsum(active)),
            )

    def _sweep(self, block: Block, factors: Array, kept: Array) -> Array:
        sets = self.sets
        return perturbed_rates(
            sets.layout, self.draws, block, sets.by_followup, self.weights, self.marks, factors, kept
        )

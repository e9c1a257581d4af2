"""The additive fit's cumulative residuals, with null draws that need no refits."""

from collections.abc import Callable

import numpy as np

from pcmodels.inference.probes import Probes
from pcmodels.inference.residual_processes import LinearProcess, PathsOf, Pools
from pcmodels.models.additive_frailty.linearised import Linearised
from pcmodels.runtime.arrays import Array, running_sums, scaled_rows, sum_by


class LinearisedResiduals(LinearProcess):
    def __init__(self, paths: Callable[[Array, Array], Array], linearised: Linearised) -> None:
        self.paths, self.linearised = paths, linearised

    def path(self, h: Array, times: Array) -> Array:
        return np.asarray(self.paths(h[None], times)[0])

    def observed(self, probes: Probes) -> Array:
        return self.paths(probes.matrix(probes.design.x), probes.times)

    def influence_paths(self, times: Array, pools: Pools) -> PathsOf:
        whole, recurrences, design = self.linearised, self.linearised.processes[1], self.linearised.design
        scores, inverse = whole.system
        influence = pools.sum(scores) @ inverse.T
        ends, ordered = whole.cells.grid[whole.last_cell], design.time[design.time_order]
        edges = np.searchsorted(ordered, np.append(0.0, ends), side="right")
        inside = (np.searchsorted(ordered, times, side="right") - edges[:-1, None]) / np.maximum(
            np.diff(edges), 1
        )[:, None]
        reached = np.where(ends[:, None] <= times, 1.0, np.clip(inside, 0, 1))
        spell_pool, pool = pools.of_subject[design.spell_subject], pools.of_subject[design.subject]
        cell, period = np.searchsorted(ends, design.time), np.searchsorted(times, design.time)
        weight, marks = (
            np.maximum(recurrences.weight.sum(axis=0), 1e-300),
            design.response[:, 0] * design.record_weights,
        )

        def paths(h: Array) -> Array:
            by_cell = sum_by(spell_pool, scaled_rows(recurrences.residuals, h), pools.size)
            result = influence @ (recurrences.gradient(h[:, None])[0].T @ reached)
            if (reached % 1).any():  # within a cell, the path is straight but for the events' own jumps
                jumps = (h[design.record_spell] - (h @ recurrences.weight / weight)[cell]) * marks
                result += running_sums(pool, period, jumps, pools.size, len(times))
                by_cell -= sum_by(pool * len(ends) + cell, jumps, by_cell.size).reshape(by_cell.shape)
            return np.asarray(result + by_cell @ reached)

        return paths

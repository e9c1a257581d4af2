"""The additive fit's cumulative residuals, with null draws that need no refits."""

from collections.abc import Callable

import numpy as np

from pcmodels.inference.probes import Probes
from pcmodels.inference.residual_processes import LinearProcess
from pcmodels.models.additive_frailty.linearised import Linearised
from pcmodels.runtime.arrays import Array, running_sums, sum_by


class LinearisedResiduals(LinearProcess):
    def __init__(self, paths: Callable[[Array, Array], Array], linearised: Linearised) -> None:
        self.paths, self.linearised = paths, linearised

    def path(self, h: Array, times: Array) -> Array:
        return np.asarray(self.paths(h[None], times)[0])

    def observed(self, probes: Probes) -> Array:
        return self.paths(probes.matrix(probes.design.x), probes.times)

    def influence_paths(self, h: Array, times: Array) -> Array:
        return self.pooled_paths(lambda rows: rows)(h, times)

    def pooled_paths(self, pool: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        scores, inverse = self.linearised.system
        influence = pool(scores) @ inverse.T

        def paths(h: Array, times: Array) -> Array:
            direct, gradient = self._parts(h, times)
            return np.asarray(pool(direct) + influence @ gradient)

        return paths

    def _parts(self, h: Array, times: Array) -> tuple[Array, Array]:
        """The subjects' paths with the parameters held fixed, and the gradient of their sum in those."""
        whole, recurrences, design = self.linearised, self.linearised.processes[1], self.linearised.design
        ends, ordered = whole.cells.grid[whole.last_cell], design.time[design.time_order]
        edges = np.searchsorted(ordered, np.append(0.0, ends), side="right")
        inside = (np.searchsorted(ordered, times, side="right") - edges[:-1, None]) / np.maximum(
            np.diff(edges), 1
        )[:, None]
        reached = np.where(ends[:, None] <= times, 1.0, np.clip(inside, 0, 1))
        paths = design.by_subject(recurrences.residuals @ reached * h[:, None])
        if (reached % 1).any():  # within a cell, the path is straight but for the events' own jumps
            mean = h @ recurrences.weight / np.maximum(recurrences.weight.sum(axis=0), 1e-300)
            cell = np.searchsorted(ends, design.time)
            jumps = (h[design.record_spell] - mean[cell]) * design.response[:, 0] * design.record_weights
            paths += running_sums(
                design.subject, np.searchsorted(times, design.time), jumps, design.n, len(times)
            )
            paths -= (
                sum_by(design.subject * len(ends) + cell, jumps, design.n * len(ends)).reshape(design.n, -1)
                @ reached
            )
        return paths, recurrences.gradient(h[:, None])[0].T @ reached

"""The additive fit's cumulative residuals, with null draws that need no refits."""

from collections.abc import Callable, Iterator

import numpy as np

from pcmodels.inference.probes import Probes
from pcmodels.inference.residual_processes import LinearProcess
from pcmodels.inference.supremum import NullBlock
from pcmodels.models.additive_frailty.linearised import Linearised
from pcmodels.runtime.arrays import Array


class LinearisedResiduals(LinearProcess):
    def __init__(self, paths: Callable[[Array, Array], Array], linearised: Linearised) -> None:
        """`linearised` has a cell that ends at each time that will be asked for."""
        self.paths, self.linearised = paths, linearised

    def path(self, h: Array, times: Array) -> Array:
        return np.asarray(self.paths(h[None], times)[0])

    def observed(self, probes: Probes) -> Array:
        return self.paths(probes.matrix(probes.design.x), probes.times)

    def null(self, probes: Probes, seed: int, draws: int) -> Iterator[NullBlock]:
        _ = self.linearised.system  # once, rather than in every thread
        return super().null(probes, seed, draws)

    def influence_paths(self, h: Array, times: Array) -> Array:
        whole, recurrences = self.linearised, self.linearised.processes[1]
        reached = 1.0 * (whole.cells.grid[whole.last_cell, None] <= times)
        own = whole.design.by_subject(recurrences.residuals @ reached * h[:, None])
        return np.asarray(own + whole.influence(recurrences.gradient(h[:, None])[0].T @ reached))

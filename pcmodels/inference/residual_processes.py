"""Residual processes whose null draws are linear in the multipliers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmodels.inference.draws import Purpose, multipliers
from pcmodels.inference.probes import Probes
from pcmodels.inference.supremum import NullBlock
from pcmodels.processes.rates import Rates
from pcmodels.runtime.arrays import Array, running_sums, sum_by, sums_until
from pcmodels.runtime.progress import track
from pcmodels.runtime.threads import batches, map_in_threads

MULTIPLIERS_HELD = 20_000_000
MOST_POOLS = 2000
ADVICE = "Ask for fewer `draws`, or for 0 to skip the test."


class LinearProcess(ABC):
    """A process that has a path of influence for each subject."""

    @abstractmethod
    def path(self, h: Array, times: Array) -> Array:
        """The sums of residuals up to `times`, weighted by h, which has a value for each spell."""

    @abstractmethod
    def influence_paths(self, h: Array, times: Array) -> Array:
        """The derivative of `path` in each subject's case weight: subjects by times."""

    def pooled_paths(self, pool: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        """`influence_paths`, with its rows summed by `pool`. A model may save work by pooling sooner."""
        return lambda h, times: pool(self.influence_paths(h, times))

    def observed(self, probes: Probes) -> Array:
        return np.array(
            [self.path(probes.values(k, probes.design.x), probes.times) for k in range(len(probes))]
        )

    def null(self, probes: Probes, seed: int, draws: int) -> Iterator[NullBlock]:
        pieces = batches(range(draws), max(MULTIPLIERS_HELD // _pools(probes)[1], 50))
        blocks = (block for piece in pieces for block in self._null_blocks(probes, seed, piece))
        return track(blocks, len(pieces) * len(probes), "The lack-of-fit test", ADVICE)

    def _null_blocks(self, probes: Probes, seed: int, draws: range) -> Iterator[NullBlock]:
        pool, size = _pools(probes)
        normal = multipliers(seed, Purpose.LACK_OF_FIT, draws, size)
        paths_of = self.pooled_paths(lambda rows: rows if pool is None else sum_by(pool, rows, size))

        def one(probe: int) -> NullBlock:
            paths = paths_of(probes.values(probe, probes.design.x), probes.times)
            return range(probe, probe + 1), draws, (paths.T @ normal)[None]

        # A few at a time, so that finished blocks do not pile up.
        for some in batches(range(len(probes)), 16):
            yield from map_in_threads(
                one, some, size=(normal.size + 100 * probes.design.n) * len(probes.times), threshold=5e7
            )


def _pools(probes: Probes) -> tuple[Array | None, int]:
    """Who shares a multiplier, and how many there are. Sums of independent units are independent too."""
    design = probes.design
    if not probes.thinned or design.n_units <= MOST_POOLS:
        return design.cluster, design.n_units
    return (np.arange(design.n) if design.cluster is None else design.cluster) % MOST_POOLS, MOST_POOLS


@dataclass(frozen=True, eq=False)
class CentredMarks(LinearProcess):
    """Residuals mark - (share of the risk set) x (total of the marks), as in a proportional rates model.

    `influence` is that of the fitted parameters. The gradients, in those parameters, are of the log
    weight of each row (`weight_gradient + t * weight_drift`) and of each record's mark.
    """

    rates: Rates
    influence: Array
    weight_gradient: Array
    weight_drift: Array | None = None
    mark_gradient: Array | None = None
    time_unit: float = 1.0  # of the rates' own clock

    def path(self, h: Array, times: Array) -> Array:
        equation = self.rates.equation
        _, centred = self._centre(h)
        return sums_until(self._periods(times)[equation.record_time], centred * equation.marks, len(times))

    def influence_paths(self, h: Array, times: Array) -> Array:
        rates, equation, ends = self.rates, self.rates.equation, self._ends(times)
        mean, centred = self._centre(h)
        period = self._periods(times)
        paths = running_sums(
            equation.record_subject,
            period[equation.record_time],
            centred * equation.marks,
            equation.n,
            len(times),
        )
        expected = rates.sums.running_integrals(rates.increments, ends)
        expected *= h[:, None]
        expected -= rates.sums.running_integrals(rates.increments * mean, ends)
        expected *= rates.weight[:, None]
        paths -= equation.by_subject(expected)

        drift = None if self.weight_drift is None else self.weight_drift * h[:, None]
        covariance = rates.mean_of(self.weight_gradient * h[:, None], drift)
        covariance -= mean[:, None] * rates.mean_of(self.weight_gradient, self.weight_drift)
        gradient = -covariance * equation.mark_totals[:, None]
        if self.mark_gradient is not None:
            counted = centred * equation.case_weights[equation.record_subject]
            gradient += sum_by(equation.record_time, self.mark_gradient * counted[:, None], len(mean))
        paths += self.influence @ sums_until(period, gradient, len(times)).T
        return paths

    def _centre(self, h: Array) -> tuple[Array, Array]:
        equation = self.rates.equation
        mean = self.rates.mean_of(h[:, None])[:, 0]
        return mean, h[equation.record_row] - equation.at_records(mean)

    def _ends(self, times: Array) -> Array:
        return self.rates.risk.grid.ends(times / self.time_unit)

    def _periods(self, times: Array) -> Array:
        return np.searchsorted(times / self.time_unit, self.rates.risk.times)


@dataclass(frozen=True, eq=False)
class FittedResiduals(LinearProcess):
    """Residuals that are smooth functions of fitted parameters, the steps of a baseline among them."""

    subject: Array
    spell: Array
    time: Array
    residual: Array  # times the case weight
    gradient: Any  # sparse or not: residuals by parameters
    influence: Callable[[Array], Array]  # each subject's, on the combinations of parameters in the columns

    def path(self, h: Array, times: Array) -> Array:
        return sums_until(np.searchsorted(times, self.time), h[self.spell] * self.residual, len(times))

    def influence_paths(self, h: Array, times: Array) -> Array:
        from scipy import sparse

        period, size = np.searchsorted(times, self.time), len(self.time)
        selector = sparse.csr_array((h[self.spell], (period, np.arange(size))), shape=(len(times) + 1, size))
        sums = selector @ self.gradient
        paths = self.influence(np.cumsum((sums.toarray() if sparse.issparse(sums) else sums)[:-1], axis=0).T)
        paths += running_sums(self.subject, period, h[self.spell] * self.residual, len(paths), len(times))
        return paths


@dataclass(frozen=True, eq=False)
class SummedProcess(LinearProcess):
    parts: Sequence[LinearProcess]

    def path(self, h: Array, times: Array) -> Array:
        return np.asarray(sum(part.path(h, times) for part in self.parts))

    def influence_paths(self, h: Array, times: Array) -> Array:
        return np.asarray(sum(part.influence_paths(h, times) for part in self.parts))

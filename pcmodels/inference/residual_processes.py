"""Residual processes whose null draws are linear in the multipliers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmodels.inference.draws import Purpose, multipliers
from pcmodels.inference.probes import Probes
from pcmodels.inference.supremum import NullBlock
from pcmodels.processes.rates import Rates
from pcmodels.runtime.arrays import Array, prefix_sums, sum_by
from pcmodels.runtime.progress import track
from pcmodels.runtime.threads import batches, map_in_threads

MULTIPLIERS_HELD = 20_000_000
ADVICE = "Ask for fewer `draws`, or for 0 to skip the test."


class LinearProcess(ABC):
    """A process that has a path of influence for each subject."""

    @abstractmethod
    def path(self, h: Array, times: Array) -> Array:
        """The sums of residuals up to `times`, weighted by h, which has a value for each spell."""

    @abstractmethod
    def influence_paths(self, h: Array, times: Array) -> Array:
        """The derivative of `path` in each subject's case weight: subjects by times."""

    def observed(self, probes: Probes) -> Array:
        return np.array(
            [self.path(probes.values(k, probes.design.x), probes.times) for k in range(len(probes))]
        )

    def null(self, probes: Probes, seed: int, draws: int) -> Iterator[NullBlock]:
        pieces = batches(range(draws), max(MULTIPLIERS_HELD // probes.design.n, 50))
        blocks = (block for piece in pieces for block in self._null_blocks(probes, seed, piece))
        return track(blocks, len(pieces) * len(probes), "The lack-of-fit test", ADVICE)

    def _null_blocks(self, probes: Probes, seed: int, draws: range) -> Iterator[NullBlock]:
        normal = multipliers(seed, Purpose.LACK_OF_FIT, draws, probes.design.n)

        def one(probe: int) -> NullBlock:
            paths = self.influence_paths(probes.values(probe, probes.design.x), probes.times)
            return range(probe, probe + 1), draws, (paths.T @ normal)[None]

        # A few at a time, so that finished blocks do not pile up.
        for some in batches(range(len(probes)), 16):
            yield from map_in_threads(one, some, size=normal.size * len(probes.times), threshold=5e7)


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
        steps = sum_by(equation.record_time, centred * equation.marks, len(self.rates.total))
        return np.asarray(prefix_sums(steps)[self._ends(times)])

    def influence_paths(self, h: Array, times: Array) -> Array:
        rates, equation, ends = self.rates, self.rates.equation, self._ends(times)
        mean, centred = self._centre(h)
        period = np.searchsorted(ends, equation.record_time, side="right")
        paths = running_sums(equation.record_subject, period, centred * equation.marks, equation.n, len(ends))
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
            gradient += sum_by(equation.record_time, self.mark_gradient * centred[:, None], len(mean))
        paths += self.influence @ prefix_sums(gradient)[ends].T
        return paths

    def _centre(self, h: Array) -> tuple[Array, Array]:
        equation = self.rates.equation
        mean = self.rates.mean_of(h[:, None])[:, 0]
        return mean, h[equation.record_row] - mean[equation.record_time]

    def _ends(self, times: Array) -> Array:
        return np.searchsorted(self.rates.risk.times, times / self.time_unit, side="right")


@dataclass(frozen=True, eq=False)
class FittedResiduals(LinearProcess):
    """Residuals that are smooth functions of fitted parameters, the steps of a baseline among them."""

    subject: Array
    spell: Array
    time: Array
    residual: Array
    gradient: Any  # sparse: residuals by parameters
    influence: Array

    def path(self, h: Array, times: Array) -> Array:
        steps = sum_by(np.searchsorted(times, self.time), h[self.spell] * self.residual, len(times) + 1)
        return np.cumsum(steps[:-1])

    def influence_paths(self, h: Array, times: Array) -> Array:
        from scipy import sparse

        period, size = np.searchsorted(times, self.time), len(self.time)
        paths = running_sums(
            self.subject, period, h[self.spell] * self.residual, len(self.influence), len(times)
        )
        selector = sparse.csr_array((h[self.spell], (period, np.arange(size))), shape=(len(times) + 1, size))
        paths += self.influence @ np.cumsum((selector @ self.gradient).toarray()[:-1], axis=0).T
        return paths


@dataclass(frozen=True, eq=False)
class SummedProcess(LinearProcess):
    parts: Sequence[LinearProcess]

    def path(self, h: Array, times: Array) -> Array:
        return np.asarray(sum(part.path(h, times) for part in self.parts))

    def influence_paths(self, h: Array, times: Array) -> Array:
        return np.asarray(sum(part.influence_paths(h, times) for part in self.parts))


def running_sums(subject: Array, period: Array, values: Array, n: int, periods: int) -> Array:
    """Each subject's total of `values` up to each period. Later values are left out."""
    sums = sum_by(subject * (periods + 1) + period, values, n * (periods + 1)).reshape(n, periods + 1)
    return np.cumsum(sums[:, :-1], axis=1)

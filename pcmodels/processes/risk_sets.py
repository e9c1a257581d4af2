"""Sums over the rows at risk at each time, and their transposes, in near-linear time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.design import Design
from pcmodels.runtime.kernels import kernel

MAX_TILT = 200.0


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Row s is at risk at `times[first[s]:stop[s]]`.

    A `tilt` multiplies a row's weight by exp(tilt[s] * t). That factor is expanded in a Taylor
    series over panels of time, short enough for the series to reach rounding error.
    """

    times: Array
    first: Array
    stop: Array

    @classmethod
    def of(cls, design: Design, times: Array, *, until_followup: bool = True) -> "RiskSets":
        """A row for each spell of the design."""
        end = design.spell_end
        if until_followup:
            end = np.minimum(end, design.followup[design.spell_subject])
        first = np.where(design.spell_start > 0, np.searchsorted(times, design.spell_start, side="right"), 0)
        return cls(times, first, np.maximum(first, np.searchsorted(times, end, side="right")))

    def totals(self, values: Array, tilt: Array | None = None) -> Array:
        """At each time, the sum of the rows of `values` that are at risk."""
        matrix = _as_matrix(values)
        result = np.zeros((len(self.times), matrix.shape[1]))
        if tilt is None:
            _totals(self.first, self.stop, matrix, result)
        else:
            self._tilted(matrix, tilt, result, transpose=False)
        return result if values.ndim == 2 else result[:, 0]

    def integrals(self, increments: Array, tilt: Array | None = None) -> Array:
        """For each row, the sum of `increments` over its times at risk."""
        matrix = _as_matrix(increments)
        result = np.zeros((len(self.first), matrix.shape[1]))
        if tilt is None:
            _integrals(self.first, self.stop, matrix, result)
        else:
            self._tilted(matrix, tilt, result, transpose=True)
        return result if increments.ndim == 2 else result[:, 0]

    def running_integrals(self, increments: Array, ends: Array, tilt: Array | None = None) -> Array:
        """`integrals` over the first `ends[m]` times, for each m."""
        result = np.zeros((len(self.first), len(ends)))
        slopes = np.zeros(len(self.first)) if tilt is None else tilt
        for low, high, middle, order in self._panels(slopes):
            powers = np.vander(self.times[low:high] - middle, order, increasing=True)
            sums = np.zeros((high - low + 1, order))
            np.cumsum(powers * increments[low:high, None], axis=0, out=sums[1:])
            first, stop, limits = (np.clip(edge - low, 0, high - low) for edge in (self.first, self.stop, ends))
            _add_running(first, stop, limits, slopes, middle, sums, result)
        return result

    def _tilted(self, matrix: Array, tilt: Array, result: Array, *, transpose: bool) -> None:
        if not np.abs(tilt).max() * np.ptp(self.times) < MAX_TILT:
            result[:] = np.nan  # a wild trial step, which the root finder takes back
            return
        for low, high, middle, order in self._panels(tilt):
            first, stop = (np.clip(edge - low, 0, high - low) for edge in (self.first, self.stop))
            offsets = self.times[low:high] - middle
            panel = (first, stop, *self.row_orders, tilt, middle, offsets, order)
            if transpose:
                _tilted_integrals(*panel, matrix[low:high], result)
            else:
                _tilted_totals(*panel, matrix, result[low:high])

    @cached_property
    def row_orders(self) -> tuple[Array, Array]:
        return np.argsort(self.first, kind="stable"), np.argsort(self.stop, kind="stable")

    def _panels(self, tilt: Array) -> list[tuple[int, int, float, int]]:
        """Each panel's index range, midpoint and number of series terms."""
        reach = float(np.abs(tilt).max() * np.ptp(self.times)) / 2
        count = max(1, math.ceil(reach))
        order = 1
        while (reach / count) ** order / math.factorial(order) > 1e-16:
            order += 1
        edges = np.linspace(self.times[0], self.times[-1], count + 1)
        bounds = [0, *np.searchsorted(self.times, edges[1:-1]).tolist(), len(self.times)]
        middles = (edges[:-1] + edges[1:]) / 2
        return [(a, b, float(m), order) for a, b, m in zip(bounds, bounds[1:], middles) if b > a]


def _as_matrix(values: Array) -> Array:
    return np.ascontiguousarray(values if values.ndim == 2 else values[:, None], dtype=float)


@kernel
def _totals(first: Array, stop: Array, values: Array, result: Array) -> None:
    # Summing from the end keeps the small late risk sets free of cancellation.
    for row in range(len(first)):
        if stop[row] > first[row]:
            for column in range(values.shape[1]):
                result[stop[row] - 1, column] += values[row, column]
                if first[row] > 0:
                    result[first[row] - 1, column] -= values[row, column]
    for k in range(len(result) - 2, -1, -1):
        for column in range(values.shape[1]):
            result[k, column] += result[k + 1, column]


@kernel
def _integrals(first: Array, stop: Array, increments: Array, result: Array) -> None:
    sums = np.zeros((len(increments) + 1, increments.shape[1]))
    for k in range(len(increments)):
        for column in range(increments.shape[1]):
            sums[k + 1, column] = sums[k, column] + increments[k, column]
    for row in range(len(first)):
        for column in range(increments.shape[1]):
            result[row, column] = sums[stop[row], column] - sums[first[row], column]


@kernel
def _inline_add_series(moments: Array, values: Array, row: int, factor: float, tilt: float) -> None:
    for power in range(len(moments)):
        for column in range(values.shape[1]):
            moments[power, column] += factor * values[row, column]
        factor *= tilt / (power + 1)


@kernel
def _inline_read_series(moments: Array, result: Array, row: int, factor: float, tilt: float) -> None:
    for power in range(len(moments)):
        for column in range(result.shape[1]):
            result[row, column] += factor * moments[power, column]
        factor *= tilt / (power + 1)


@kernel
def _tilted_totals(
    first: Array,
    stop: Array,
    by_first: Array,
    by_stop: Array,
    tilt: Array,
    middle: float,
    offsets: Array,
    order: int,
    values: Array,
    result: Array,
) -> None:
    moments = np.zeros((order, values.shape[1]))
    entering = leaving = len(first) - 1
    for k in range(len(offsets) - 1, -1, -1):
        while entering >= 0 and stop[by_stop[entering]] > k:
            row = by_stop[entering]
            if stop[row] > first[row]:
                _inline_add_series(moments, values, row, np.exp(tilt[row] * middle), tilt[row])
            entering -= 1
        while leaving >= 0 and first[by_first[leaving]] > k:
            row = by_first[leaving]
            if stop[row] > first[row]:
                _inline_add_series(moments, values, row, -np.exp(tilt[row] * middle), tilt[row])
            leaving -= 1
        power = 1.0
        for term in range(order):
            for column in range(values.shape[1]):
                result[k, column] += power * moments[term, column]
            power *= offsets[k]


@kernel
def _tilted_integrals(
    first: Array,
    stop: Array,
    by_first: Array,
    by_stop: Array,
    tilt: Array,
    middle: float,
    offsets: Array,
    order: int,
    increments: Array,
    result: Array,
) -> None:
    moments = np.zeros((order, increments.shape[1]))
    entering = leaving = 0
    for k in range(len(offsets) + 1):
        while entering < len(first) and first[by_first[entering]] <= k:
            row = by_first[entering]
            if k > 0 and stop[row] > first[row]:
                _inline_read_series(moments, result, row, -np.exp(tilt[row] * middle), tilt[row])
            entering += 1
        while leaving < len(first) and stop[by_stop[leaving]] <= k:
            row = by_stop[leaving]
            if stop[row] > first[row]:
                _inline_read_series(moments, result, row, np.exp(tilt[row] * middle), tilt[row])
            leaving += 1
        if k < len(offsets):
            power = 1.0
            for term in range(order):
                for column in range(increments.shape[1]):
                    moments[term, column] += power * increments[k, column]
                power *= offsets[k]


@kernel
def _add_running(
    first: Array, stop: Array, limits: Array, tilt: Array, middle: float, sums: Array, result: Array
) -> None:
    factors = np.empty(sums.shape[1])
    for row in range(len(first)):
        factors[0] = np.exp(tilt[row] * middle)
        for power in range(1, len(factors)):
            factors[power] = factors[power - 1] * tilt[row] / power
        reached, value = first[row], 0.0
        for m in range(len(limits)):
            end = min(limits[m], stop[row])
            if end > reached:
                reached, value = end, 0.0
                for power in range(len(factors)):
                    value += factors[power] * (sums[end, power] - sums[first[row], power])
            result[row, m] += value

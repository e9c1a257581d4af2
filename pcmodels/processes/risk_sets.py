"""Sums over the rows at risk at each time, and their transposes, in near-linear time."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pcmodels.design.design import Design
from pcmodels.runtime.arrays import Array, prefix_sums
from pcmodels.runtime.kernels import kernel

MAX_TILT = 200.0


class Sums(Protocol):
    """A matrix of rows by times that is never formed."""

    def totals(self, values: Array) -> Array:
        """At each time, the sum of the rows of `values` that are at risk."""

    def integrals(self, increments: Array) -> Array:
        """For each row, the sum of `increments` over its times at risk."""

    def running_integrals(self, increments: Array, ends: Array) -> Array:
        """`integrals` over the first `ends[m]` times, for each m."""


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Row s is at risk at `times[first[s]:stop[s]]`."""

    times: Array
    first: Array
    stop: Array

    @classmethod
    def of(cls, design: Design, times: Array, *, until_followup: bool = True) -> "RiskSets":
        """A row for each spell of the design."""
        if not design.time_varying and until_followup:
            return cls(
                times,
                np.zeros(design.n, dtype=np.int64),
                np.searchsorted(times, design.followup, side="right"),
            )
        end = design.spell_end
        if until_followup:
            end = np.minimum(end, design.followup[design.spell_subject])
        first = np.where(design.spell_start > 0, np.searchsorted(times, design.spell_start, side="right"), 0)
        return cls(times, first, np.maximum(first, np.searchsorted(times, end, side="right")))

    def totals(self, values: Array) -> Array:
        matrix = _as_matrix(values)
        result = np.zeros((len(self.times), matrix.shape[1]))
        _totals(self.first, self.stop, matrix, result)
        return result if values.ndim == 2 else result[:, 0]

    def integrals(self, increments: Array) -> Array:
        matrix = _as_matrix(increments)
        result = np.zeros((len(self.first), matrix.shape[1]))
        _integrals(self.first, self.stop, matrix, result)
        return result if increments.ndim == 2 else result[:, 0]

    def running_integrals(self, increments: Array, ends: Array) -> Array:
        result = np.empty((len(self.first), len(ends)))
        _running_integrals(self.first, self.stop, ends, prefix_sums(increments), result)
        return result


class TiltedSums:
    """Risk sets in which row s counts exp(tilt[s] * t) times.

    That factor is expanded in a Taylor series over panels of time, short enough for the series to
    reach rounding error. Each term is then a value per row times a value per time.
    """

    def __init__(self, risk: RiskSets, tilt: Array) -> None:
        self.risk, times = risk, risk.times
        reach = float(np.abs(tilt).max() * (times[-1] - times[0])) / 2
        if not reach < MAX_TILT:  # a wild trial step, which the root finder takes back
            reach, tilt = 0.0, tilt * np.nan
        count, order = max(1, math.ceil(reach)), 1
        while (reach / count) ** order / math.factorial(order) > 1e-16:
            order += 1
        half = (times[-1] - times[0]) / count / 2
        middles = times[0] + half * (2 * np.arange(count) + 1)
        bounds = [0, *np.searchsorted(times, middles[:-1] + half).tolist(), len(times)]
        self.always_at_risk = not risk.first.any() and bool((risk.stop == len(times)).all())
        self.panels = []
        for low, high, middle in zip(bounds, bounds[1:], middles):
            of_row, of_time = np.empty((order, len(tilt))), np.empty((order, high - low))
            of_row[0], of_time[0], offsets = np.exp(tilt * middle), 1.0, times[low:high] - middle
            for power in range(1, order):
                np.multiply(of_row[power - 1], tilt / power, out=of_row[power])
                np.multiply(of_time[power - 1], offsets, out=of_time[power])
            self.panels.append((slice(low, high), of_row, of_time))

    def _within(self, panel: slice) -> RiskSets:
        first, stop = (
            np.clip(edge, panel.start, panel.stop) - panel.start for edge in (self.risk.first, self.risk.stop)
        )
        return RiskSets(self.risk.times[panel], first, stop)

    def totals(self, values: Array) -> Array:
        parts: list[Any] = []
        for panel, of_row, of_time in self.panels:
            if self.always_at_risk:
                parts.append(of_time.T @ (of_row @ values))
            else:
                risk = self._within(panel)
                parts.append(sum((risk.totals((values.T * a).T).T * b).T for a, b in zip(of_row, of_time)))
        return np.asarray(parts[0]) if len(parts) == 1 else np.concatenate(parts)

    def integrals(self, increments: Array) -> Array:
        result = np.zeros((len(self.risk.first), *increments.shape[1:]))
        for panel, of_row, of_time in self.panels:
            if self.always_at_risk:
                result += of_row.T @ (of_time @ increments[panel])
            else:
                risk = self._within(panel)
                result += sum(
                    (risk.integrals((increments[panel].T * b).T).T * a).T for a, b in zip(of_row, of_time)
                )
        return result

    def running_integrals(self, increments: Array, ends: Array) -> Array:
        result = np.zeros((len(self.risk.first), len(ends)))
        for panel, of_row, of_time in self.panels:
            limits = np.clip(ends, panel.start, panel.stop) - panel.start
            if self.always_at_risk:
                result += of_row.T @ prefix_sums((of_time * increments[panel]).T)[limits].T
            else:
                risk = self._within(panel)
                for a, b in zip(of_row, of_time):
                    result += risk.running_integrals(increments[panel] * b, limits) * a[:, None]
        return result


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
def _running_integrals(first: Array, stop: Array, ends: Array, sums: Array, result: Array) -> None:
    for row in range(len(first)):
        low, high = first[row], stop[row]
        for m in range(len(ends)):
            result[row, m] = sums[np.uint64(min(max(ends[m], low), high))] - sums[low]

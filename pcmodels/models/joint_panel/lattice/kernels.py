"""Sums from subjects to the cells of a lattice, and back. Tables are indexed by level, time and column."""

from typing import NamedTuple

import numpy as np

from pcmodels.runtime.arrays import Array
from pcmodels.runtime.kernels import kernel


class Ranked(NamedTuple):
    """Subjects in order of level. Level g holds the positions `bounds[g]:bounds[g + 1]`."""

    subjects: Array
    bounds: Array
    stop: Array  # how many of the times each is followed at
    reach: Array  # the rank of each one's cumulative hazard at exit
    ranks: int


class Receiver(NamedTuple):
    """Where sums for subjects go: a table's [g, m, c] is added to `totals[row[subject], column[m] + c]`."""

    totals: Array
    row: Array
    column: Array


@kernel
def sum_own_level(ranked: Ranked, weight: Array, values: Array, table: Array) -> None:
    """Fill the table with the weighted sums over those of the cell's level who are still followed."""
    subjects, bounds, stop, _, _ = ranked
    levels, times, columns = table.shape
    for level in range(levels):
        own = table[level]
        for position in range(bounds[level], bounds[level + 1]):
            j, last = subjects[position], stop[position] - 1
            for c in range(columns if last >= 0 else 0):
                own[last, c] += weight[j] * values[j, c]
        for m in range(times - 2, -1, -1):
            for c in range(columns):
                own[m, c] += own[m + 1, c]


@kernel
def sum_lower_levels(
    ranked: Ranked, low: Array, high: Array, weight: Array, values: Array, table: Array
) -> None:
    """Fill the table with the weighted sums over those of lower levels with low <= reach < high."""
    subjects, bounds, _, reach, ranks = ranked
    levels, times, columns = table.shape
    counts, above = np.zeros((ranks, columns)), np.zeros((ranks + 1, columns))
    for level in range(1, levels):
        for position in range(bounds[level - 1], bounds[level]):
            j, rank = subjects[position], reach[position]
            for c in range(columns):
                counts[rank, c] += weight[j] * values[j, c]
        for rank in range(ranks - 1, low[level, 0] - 1, -1):
            for c in range(columns):
                above[rank, c] = above[rank + 1, c] + counts[rank, c]
        for m in range(times):
            first, end = low[level, m], high[level, m]
            for c in range(columns):
                table[level, m, c] = above[first, c] - above[end, c]


@kernel
def spread_own_level(ranked: Ranked, table: Array, weight: Array, receiver: Receiver) -> None:
    """The transpose of `sum_own_level`."""
    (subjects, bounds, stop, _, _), (totals, row, column) = ranked, receiver
    (levels, times, columns), width = table.shape, totals.shape[1]
    until = np.zeros((times + 1, width))
    for level in range(levels):
        for m in range(times):
            for c in range(width):
                until[m + 1, c] = until[m, c]
            for c in range(columns):
                until[m + 1, column[m] + c] += table[level, m, c]
        for position in range(bounds[level], bounds[level + 1]):
            j = subjects[position]
            target, factor, source = totals[row[j]], weight[j], until[stop[position]]
            for c in range(width):
                target[c] += factor * source[c]


@kernel
def spread_lower_levels(
    ranked: Ranked, low: Array, high: Array, table: Array, weight: Array, receiver: Receiver
) -> None:
    """The transpose of `sum_lower_levels`."""
    (subjects, bounds, _, reach, ranks), (totals, row, column) = ranked, receiver
    (levels, times, columns), width = table.shape, totals.shape[1]
    steps, until = np.zeros((ranks + 1, width)), np.zeros((ranks + 1, width))
    for level in range(levels - 1, 0, -1):
        for m in range(times):
            first, end, start = low[level, m], high[level, m], column[m]
            for c in range(columns if first < end else 0):
                steps[first, start + c] += table[level, m, c]
                steps[end, start + c] -= table[level, m, c]
        furthest = -1
        for position in range(bounds[level - 1], bounds[level]):
            furthest = max(furthest, reach[position])
        for rank in range(furthest + 1):
            for c in range(width):
                until[rank + 1, c] = until[rank, c] + steps[rank, c]
        for position in range(bounds[level - 1], bounds[level]):
            j = subjects[position]
            target, factor, source = totals[row[j]], weight[j], until[reach[position] + 1]
            for c in range(width):
                target[c] += factor * source[c]


@kernel
def count_levels_reached(thresholds: Array, time: Array, reach: Array, counts: Array) -> None:
    """For each visit, how many levels have a threshold within its subject's reach. `thresholds` has a row per time."""
    for visit in range(len(time)):
        own, rank = thresholds[time[visit]], reach[visit]
        first, size = 0, len(own)
        while size > 1:
            half = size // 2
            first += half * (own[first + half - 1] <= rank)
            size -= half
        counts[visit] = first + (own[first] <= rank)


@kernel
def spread_over_visits(
    subject: Array, time: Array, first: Array, end: Array, below: Array, marks: Array, receiver: Receiver
) -> None:
    """Add each visit's mark times a table's sum over the levels `first:end`. `below` is the table cumulated."""
    totals, row, column = receiver
    for visit in range(len(subject)):
        m, mark = time[visit], marks[visit]
        target, start, lower, upper = row[subject[visit]], column[m], first[visit], end[visit]
        for c in range(below.shape[2]):
            totals[target, start + c] += mark * (below[upper, m, c] - below[lower, m, c])

"""Kernels for the comparison sets at the fitted hazard, one group of equal risk at a time.

Epochs are numbered from 1. Subject j is in a group's comparison set up to epoch `exits[j]`, so
every sum over the set is one scatter and one cumulative sum; place 0 takes what is never in it.
Indices are unsigned, which spares numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from pcmodels.arrays import Array
from pcmodels.runtime.kernels import kernel


class Layout(NamedTuple):
    """An epoch is a stretch of visit times over which neither the hazard nor the risk set changes."""

    hazard: Array  # L(t) in each epoch
    risk: Array  # r_j
    last_epoch: Array  # the last with T_j >= t
    by_exit_hazard: Array  # subjects in order of L(T_j) r_j
    sorted_exit_hazard: Array
    visit_subject: Array  # visits are in order of time
    visit_epoch: Array
    visits_until: Array  # how many visits there are up to each epoch
    published: bool


class Groups(NamedTuple):
    """Subjects who share a comparison set."""

    risk: Array
    last_epoch: Array
    members: Array
    bounds: Array  # group g is members[bounds[g]:bounds[g + 1]]
    visits: Array  # the members' visits, likewise
    visit_bounds: Array


@kernel
def find_exits(layout: Layout, risk: float, threshold_factor: float, epochs: int, exits: Array) -> None:
    hazard, ordered, order = layout.hazard, layout.sorted_exit_hazard, layout.by_exit_hazard
    risks, last_epoch = layout.risk, layout.last_epoch
    position, epoch, n, end = np.uint64(0), np.uint64(1), np.uint64(len(order)), np.uint64(epochs)
    while position < n and epoch <= end:
        exits[order[position]] = epoch - np.uint64(1)
        stays = ordered[position] >= hazard[epoch] * risk * threshold_factor
        epoch += np.uint64(stays)
        position += np.uint64(not stays)
    for rest in range(position, n):
        exits[order[rest]] = epochs
    if layout.published:
        before_first_death = 0
        while before_first_death < epochs and hazard[before_first_death + 1] == 0:
            before_first_death += 1
        for j in range(len(exits)):
            exits[j] = exits[j] if risks[j] <= risk else before_first_death
    else:
        for j in range(len(exits)):
            exits[j] = min(exits[j], last_epoch[j]) if risks[j] <= risk else 0


@kernel
def _inline_clear(values: Array, epochs: int) -> None:
    for epoch in range(epochs + 1):
        values[epoch] = 0.0


@kernel
def set_sums(
    layout: Layout, groups: Groups, group: int, weighted: Array, exits: Array, means: Array, own: Array
) -> None:
    """Fill the rows of `means` with 1 / sum w and then Xbar, and of `own` with the group's at-risk sums of w (1, X)."""
    epochs, last_epoch = groups.last_epoch[group], layout.last_epoch
    members = groups.members[groups.bounds[group] : groups.bounds[group + 1]]
    find_exits(layout, groups.risk[group], 1.0, epochs, exits)
    inverse = means[0]
    for column in range(len(weighted)):
        values, in_set, in_group = weighted[column], means[column], own[column]
        _inline_clear(in_set, epochs)
        _inline_clear(in_group, epochs)
        # Those outside the set would all queue up to add to place 0, so they are spread over spare places.
        spare = np.uint32(len(in_set) - 8)
        for j in range(len(exits)):
            in_set[exits[j] if exits[j] else spare + np.uint32(j & 7)] += values[j]
        for i in members:
            in_group[last_epoch[i]] += values[i]
        first, second = 0.0, 0.0
        for step in range(epochs):
            epoch = np.uint64(epochs - step)
            first, second = first + in_set[epoch], second + in_group[epoch]
            in_set[epoch], in_group[epoch] = first, second
        if column == 0:
            for k in range(1, epochs + 1):
                inverse[np.uint64(k)] = 1.0 / inverse[np.uint64(k)]
        else:
            for k in range(1, epochs + 1):
                in_set[np.uint64(k)] *= inverse[np.uint64(k)]


@kernel
def set_rates(layout: Layout, epochs: int, marks: Array, exits: Array, inverse: Array, rate: Array) -> None:
    """Fill `rate` with the set's marks over its weight."""
    subject, visit_epoch = layout.visit_subject, layout.visit_epoch
    _inline_clear(rate, epochs)
    for visit in range(layout.visits_until[epochs]):
        rate[visit_epoch[visit]] += marks[visit] * (visit_epoch[visit] <= exits[subject[visit]])
    for k in range(1, epochs + 1):
        rate[np.uint64(k)] *= inverse[np.uint64(k)]


@kernel
def workspace(layout: Layout, columns: int) -> tuple[Array, Array, Array, Array]:
    """Room for exits, means, own sums and rates."""
    size = len(layout.hazard) + 8
    return (
        np.empty(len(layout.risk), np.uint32),
        np.zeros((columns, size)),
        np.zeros((columns, size)),
        np.zeros(size),
    )


@kernel
def _inline_cumulate(values: Array, epochs: int) -> None:
    total = 0.0
    values[0] = 0.0
    for k in range(1, epochs + 1):
        total += values[np.uint64(k)]
        values[np.uint64(k)] = total


@kernel
def equation_parts(
    layout: Layout, groups: Groups, chosen: Array, weighted: Array, marks: Array
) -> tuple[Array, Array, Array]:
    """The chosen groups' share of the equation.

    The score is sum(mark X) less the first result. Minus its derivative is the second and its
    transpose, plus the sum over subjects of w X X' times the third.
    """
    p, n = len(weighted) - 1, weighted.shape[1]
    exits, means, own, rate = workspace(layout, p + 1)
    residual, left = np.zeros(len(rate)), np.zeros(len(rate))
    expected, products, subject_factor = np.zeros(p), np.zeros((p, p)), np.zeros(n)
    visit_epoch, last_epoch = layout.visit_epoch, layout.last_epoch
    for group in chosen:
        end = groups.last_epoch[group] + 1
        set_sums(layout, groups, group, weighted, exits, means, own)
        set_rates(layout, end - 1, marks, exits, means[0], rate)
        rate[0] = 0.0
        for epoch in range(end):
            residual[epoch] = -own[0, epoch] * rate[epoch]
        for visit in groups.visits[groups.visit_bounds[group] : groups.visit_bounds[group + 1]]:
            residual[visit_epoch[visit]] += marks[visit]
        for a in range(p):
            total = 0.0
            for epoch in range(end):
                mean, own_part = means[a + 1, epoch], rate[epoch] * own[a + 1, epoch]
                total += residual[epoch] * mean + own_part
                left[epoch] = 0.5 * (own[0, epoch] * rate[epoch] - residual[epoch]) * mean - own_part
            expected[a] += total
            for b in range(p):
                total = 0.0
                for epoch in range(end):
                    total += left[epoch] * means[b + 1, epoch]
                products[a, b] += total
        for epoch in range(end):
            residual[epoch] *= means[0, epoch]
        _inline_cumulate(residual, end - 1)
        _inline_cumulate(rate, end - 1)
        for j in range(n):
            subject_factor[j] += residual[exits[j]]
        for i in groups.members[groups.bounds[group] : groups.bounds[group + 1]]:
            subject_factor[i] += rate[last_epoch[i]]
    return expected, products, subject_factor


@kernel
def subject_parts(
    layout: Layout, groups: Groups, chosen: Array, weighted: Array, marks: Array, inverse: Array
) -> tuple[Array, Array, Array]:
    """The chosen groups' share of the subjects' sums, each with a row per term.

    The first is Omega1 + Omega2 but for its sums of X times the marks and the fitted marks. The
    second has rows for the fitted marks, then their sums with Xbar, then with Xbar * (inverse Xbar).
    The third is the fitted marks' part of Omega2.
    """
    p, n = len(weighted) - 1, weighted.shape[1]
    exits, means, own, rate = workspace(layout, p + 1)
    imbalance, sums = np.zeros(len(rate)), np.zeros(len(rate))
    marked, fitted, lent = np.zeros((p, n)), np.zeros((1 + 2 * p, n)), np.zeros((p, n))
    subject, visit_epoch, last_epoch = layout.visit_subject, layout.visit_epoch, layout.last_epoch
    for group in chosen:
        end = groups.last_epoch[group] + 1
        members = groups.members[groups.bounds[group] : groups.bounds[group + 1]]
        set_sums(layout, groups, group, weighted, exits, means, own)
        set_rates(layout, end - 1, marks, exits, means[0], rate)
        for a in range(p):
            for epoch in range(end):
                imbalance[epoch] = (own[a + 1, epoch] - own[0, epoch] * means[a + 1, epoch]) * means[0, epoch]
                sums[epoch] = imbalance[epoch] * rate[epoch]
            _inline_cumulate(sums, end - 1)
            for j in range(n):
                lent[a, j] += sums[exits[j]]
            for visit in range(layout.visits_until[end - 1]):
                j, when = subject[visit], visit_epoch[visit]
                marked[a, j] -= marks[visit] * imbalance[when] * (when <= exits[j])
            for visit in groups.visits[groups.visit_bounds[group] : groups.visit_bounds[group + 1]]:
                marked[a, subject[visit]] -= marks[visit] * means[a + 1, visit_epoch[visit]]
        for row in range(1 + 2 * p):
            a = (row - 1) % max(p, 1)
            for epoch in range(end):
                sums[epoch] = rate[epoch] * (means[a + 1, epoch] if row else 1.0)
            if row > p:
                for epoch in range(end):
                    solved = 0.0
                    for b in range(p):
                        solved += inverse[a, b] * means[b + 1, epoch]
                    sums[epoch] *= solved
            _inline_cumulate(sums, end - 1)
            for i in members:
                fitted[row, i] = weighted[0, i] * sums[last_epoch[i]]
    return marked, fitted, lent


@kernel
def fill_imbalance(
    layout: Layout, groups: Groups, chosen: Array, weighted: Array, starts: Array, result: Array
) -> None:
    """result[:, starts[epoch] + k] is the at-risk sum of w (X - Xbar) in group `chosen[k]`."""
    exits, means, own, _ = workspace(layout, len(weighted))
    for k in range(len(chosen)):
        set_sums(layout, groups, chosen[k], weighted, exits, means, own)
        for a in range(1, len(weighted)):
            for epoch in range(1, groups.last_epoch[chosen[k]] + 1):
                result[a - 1, starts[epoch] + k] = own[a, epoch] - own[0, epoch] * means[a, epoch]

"""Kernels for the comparison sets at the fitted hazard, one group of equal risk at a time.

Subject j is in a group's comparison set during the first `exits[j]` epochs, so every sum over the
set is one scatter and one cumulative sum.
"""

from typing import NamedTuple

import numpy as np

from pcmodels.arrays import Array
from pcmodels.runtime.kernels import kernel


class Layout(NamedTuple):
    """An epoch is a stretch of visit times over which neither the hazard nor the risk set changes."""

    hazard: Array  # L(t) in each epoch
    risk: Array  # r_j
    epochs_at_risk: Array  # how many epochs have T_j >= t
    by_exit_hazard: Array  # subjects in order of L(T_j) r_j
    sorted_exit_hazard: Array
    visit_subject: Array  # visits are in order of time
    visit_epoch: Array
    published: bool


class Groups(NamedTuple):
    """Subjects who share a comparison set."""

    risk: Array
    epochs: Array  # how many epochs have one of them at risk
    of_subject: Array
    members: Array
    bounds: Array  # group g is members[bounds[g]:bounds[g + 1]]


@kernel
def find_exits(layout: Layout, risk: float, threshold_factor: float, epochs: int, exits: Array) -> None:
    hazard, ordered, order = layout.hazard, layout.sorted_exit_hazard, layout.by_exit_hazard
    position, epoch = 0, 0
    while position < len(order) and epoch < epochs:
        exits[order[position]] = epoch
        stays = ordered[position] >= hazard[epoch] * risk * threshold_factor
        epoch += stays
        position += 1 - stays
    for rest in range(position, len(order)):
        exits[order[rest]] = epochs
    if layout.published:
        before_first_death = min(np.searchsorted(hazard, 0.0, side="right"), epochs)
        for j in range(len(exits)):
            exits[j] = exits[j] if layout.risk[j] <= risk else before_first_death
    else:
        for j in range(len(exits)):
            exits[j] = min(exits[j], layout.epochs_at_risk[j]) * (layout.risk[j] <= risk)


@kernel
def _inline_sum_backwards(sums: Array, epochs: int) -> None:
    for epoch in range(epochs - 2, -1, -1):
        for column in range(sums.shape[1]):
            sums[epoch, column] += sums[epoch + 1, column]


@kernel
def set_sums(
    layout: Layout, groups: Groups, group: int, weighted: Array, exits: Array, means: Array, own: Array
) -> None:
    """Fill `means` with sum w and then Xbar, and `own` with the group's at-risk sums of w (1, X)."""
    epochs, columns = groups.epochs[group], weighted.shape[1]
    find_exits(layout, groups.risk[group], 1.0, epochs, exits)
    means[:epochs] = 0.0
    own[:epochs] = 0.0
    for j in range(len(exits)):
        if exits[j] > 0:
            for column in range(columns):
                means[exits[j] - 1, column] += weighted[j, column]
    for i in groups.members[groups.bounds[group] : groups.bounds[group + 1]]:
        if layout.epochs_at_risk[i] > 0:
            for column in range(columns):
                own[layout.epochs_at_risk[i] - 1, column] += weighted[i, column]
    _inline_sum_backwards(means, epochs)
    _inline_sum_backwards(own, epochs)
    for epoch in range(epochs):
        inverse = 1.0 / means[epoch, 0]
        for column in range(1, columns):
            means[epoch, column] *= inverse


@kernel
def set_rates(
    layout: Layout, groups: Groups, group: int, marks: Array, exits: Array, means: Array, rate: Array, seen: Array
) -> None:
    """Fill `rate` with the set's marks over its weight, and `seen` with the group's own marks."""
    epochs = groups.epochs[group]
    rate[:epochs] = 0.0
    seen[:epochs] = 0.0
    for visit in range(np.searchsorted(layout.visit_epoch, epochs)):
        j, epoch = layout.visit_subject[visit], layout.visit_epoch[visit]
        rate[epoch] += marks[visit] * (epoch < exits[j])
        if groups.of_subject[j] == group:
            seen[epoch] += marks[visit]
    for epoch in range(epochs):
        rate[epoch] /= means[epoch, 0]


@kernel
def equation_parts(
    layout: Layout, groups: Groups, chosen: Array, weighted: Array, marks: Array
) -> tuple[Array, Array, Array]:
    """The chosen groups' share of the equation.

    The score is sum(mark X) less the first result. Minus its derivative is the second, plus the
    sum over subjects of w X X' times the third.
    """
    n, p, size = len(weighted), weighted.shape[1] - 1, len(layout.hazard)
    exits = np.empty(n, np.int64)
    means, own = np.empty((size, p + 1)), np.empty((size, p + 1))
    rate, seen, pull, exposure = np.empty(size), np.empty(size), np.zeros(size + 1), np.zeros(size + 1)
    expected, products, subject_factor = np.zeros(p), np.zeros((p, p)), np.zeros(n)
    for group in chosen:
        set_sums(layout, groups, group, weighted, exits, means, own)
        set_rates(layout, groups, group, marks, exits, means, rate, seen)
        for epoch in range(groups.epochs[group]):
            fitted = own[epoch, 0] * rate[epoch]
            residual = seen[epoch] - fitted
            pull[epoch + 1] = pull[epoch] + residual / means[epoch, 0]
            exposure[epoch + 1] = exposure[epoch] + rate[epoch]
            if rate[epoch] > 0:
                for a in range(p):
                    own_part = rate[epoch] * own[epoch, a + 1]
                    expected[a] += residual * means[epoch, a + 1] + own_part
                    left = 0.5 * (fitted - residual) * means[epoch, a + 1] - own_part
                    for b in range(p):
                        products[a, b] += left * means[epoch, b + 1]
        for j in range(n):
            subject_factor[j] += pull[exits[j]]
        for i in groups.members[groups.bounds[group] : groups.bounds[group + 1]]:
            subject_factor[i] += exposure[layout.epochs_at_risk[i]]
    return expected, products, subject_factor


@kernel
def subject_parts(
    layout: Layout, groups: Groups, chosen: Array, weighted: Array, z: Array, marks: Array, inverse: Array
) -> tuple[Array, Array, Array]:
    """The chosen groups' share of each subject's Omega1 + Omega2 row, leverage and expected marks."""
    n, p, size = len(z), z.shape[1], len(layout.hazard)
    exits = np.empty(n, np.int64)
    means, own = np.empty((size, p + 1)), np.empty((size, p + 1))
    rate, seen, exposure = np.empty(size), np.empty(size), np.zeros(size + 1)
    imbalance = np.empty((size, p))
    lent, mean_exposure, square_exposure = np.zeros((size + 1, p)), np.zeros((size + 1, p)), np.zeros((size + 1, p))
    scores, leverage, expected = np.zeros((n, p)), np.zeros((n, p)), np.zeros(n)
    for group in chosen:
        set_sums(layout, groups, group, weighted, exits, means, own)
        set_rates(layout, groups, group, marks, exits, means, rate, seen)
        for epoch in range(groups.epochs[group]):
            exposure[epoch + 1] = exposure[epoch] + rate[epoch]
            for a in range(p):
                mean, solved = means[epoch, a + 1], 0.0
                for b in range(p):
                    solved += inverse[a, b] * means[epoch, b + 1]
                imbalance[epoch, a] = (own[epoch, a + 1] - own[epoch, 0] * mean) / means[epoch, 0]
                lent[epoch + 1, a] = lent[epoch, a] + imbalance[epoch, a] * rate[epoch]
                mean_exposure[epoch + 1, a] = mean_exposure[epoch, a] + mean * rate[epoch]
                square_exposure[epoch + 1, a] = square_exposure[epoch, a] + mean * solved * rate[epoch]
        for visit in range(np.searchsorted(layout.visit_epoch, groups.epochs[group])):
            j, epoch = layout.visit_subject[visit], layout.visit_epoch[visit]
            if epoch < exits[j]:
                is_own = groups.of_subject[j] == group
                for a in range(p):
                    scores[j, a] += marks[visit] * (is_own * (z[j, a] - means[epoch, a + 1]) - imbalance[epoch, a])
        for j in range(n):
            for a in range(p):
                scores[j, a] += weighted[j, 0] * lent[exits[j], a]
        for i in groups.members[groups.bounds[group] : groups.bounds[group + 1]]:
            end, weight = layout.epochs_at_risk[i], weighted[i, 0]
            expected[i] = weight * exposure[end]
            for a in range(p):
                centred = z[i, a] * exposure[end] - mean_exposure[end, a]
                scores[i, a] -= weight * centred
                share = square_exposure[end, a]
                for b in range(p):
                    share += inverse[a, b] * (centred * z[i, b] - z[i, a] * mean_exposure[end, b])
                leverage[i, a] = weight * share
    return scores, leverage, expected


@kernel
def fill_imbalance(layout: Layout, groups: Groups, chosen: Array, weighted: Array, result: Array) -> None:
    """result[epoch, :, k] is the at-risk sum of w (X - Xbar) in group `chosen[k]`."""
    size, columns = len(layout.hazard), weighted.shape[1]
    exits = np.empty(len(weighted), np.int64)
    means, own = np.empty((size, columns)), np.empty((size, columns))
    for k in range(len(chosen)):
        set_sums(layout, groups, chosen[k], weighted, exits, means, own)
        for epoch in range(groups.epochs[chosen[k]]):
            for a in range(1, columns):
                result[epoch, a - 1, k] = own[epoch, a] - own[epoch, 0] * means[epoch, a]


class Perturbation(NamedTuple):
    """First-order changes, with a column per draw."""

    case_weight: Array  # the multipliers
    log_weight: Array  # X_i' times the change in theta
    log_risk: Array  # X_i' times the change in eta
    log_exit_hazard: Array  # in log L(T_j) r_j
    log_hazard: Array  # in log L(t), by epoch
    theta: Array


@kernel
def add_null_compensators(
    layout: Layout,
    groups: Groups,
    weighted: Array,
    marks: Array,
    change: Perturbation,
    died: Array,
    window: float,
    ends: Array,
    cell: Array,
    paths: Array,
) -> None:
    """Subtract from paths[cell, time, draw] the first-order change in the fitted marks.

    With `window` > 0 this includes the linear part of Omega9. Moving the hazard moves subjects
    across the edge of each set, and those who died within `window` of the edge, on the log scale,
    stand for them.
    """
    n, size, draws = len(weighted), len(layout.hazard), paths.shape[2]
    exits, inner = np.empty(n, np.int64), np.empty(n, np.int64)
    means, own = np.empty((size, weighted.shape[1])), np.empty((size, weighted.shape[1]))
    rate, seen, edge_weight, edge_marks = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    exposure, edge = np.zeros(size + 1), np.zeros(size + 1)
    weights, shared = np.empty((size, draws)), np.zeros((size + 1, draws))
    density = 1.0 / window if window > 0 else 0.0
    for group in range(len(groups.risk)):
        epochs, risk = groups.epochs[group], groups.risk[group]
        set_sums(layout, groups, group, weighted, exits, means, own)
        set_rates(layout, groups, group, marks, exits, means, rate, seen)
        find_exits(layout, risk, np.exp(window), epochs, inner)
        weights[:epochs] = 0.0
        shared[: epochs + 1] = 0.0
        edge_weight[:epochs] = 0.0
        edge_marks[:epochs] = 0.0
        for j in range(n):
            if not (died[j] and layout.risk[j] < risk):
                inner[j] = exits[j]
            if exits[j] > 0:
                for b in range(draws):
                    weights[exits[j] - 1, b] += weighted[j, 0] * change.case_weight[j, b]
            if inner[j] < exits[j]:
                for end, sign in ((exits[j], density), (inner[j], -density)):
                    if end > 0:
                        edge_weight[end - 1] += sign * weighted[j, 0]
                        for b in range(draws):
                            weights[end - 1, b] += sign * weighted[j, 0] * change.log_exit_hazard[j, b]
        _inline_sum_backwards(weights, epochs)
        for epoch in range(epochs - 2, -1, -1):
            edge_weight[epoch] += edge_weight[epoch + 1]
        for visit in range(np.searchsorted(layout.visit_epoch, epochs)):
            j, epoch = layout.visit_subject[visit], layout.visit_epoch[visit]
            if epoch < exits[j] and marks[visit] > 0:
                at_edge = density * (epoch >= inner[j])
                edge_marks[epoch] += at_edge * marks[visit]
                for b in range(draws):
                    moved = change.case_weight[j, b] + at_edge * change.log_exit_hazard[j, b]
                    shared[epoch + 1, b] += marks[visit] * moved
        for epoch in range(epochs):
            inverse = 1.0 / means[epoch, 0]
            slope = (edge_marks[epoch] - rate[epoch] * edge_weight[epoch]) * inverse
            exposure[epoch + 1] = exposure[epoch] + rate[epoch]
            edge[epoch + 1] = edge[epoch] + slope
            for b in range(draws):
                step = (shared[epoch + 1, b] - rate[epoch] * weights[epoch, b]) * inverse
                shared[epoch + 1, b] = shared[epoch, b] + step - slope * change.log_hazard[epoch, b]
            for a in range(len(change.theta)):
                drag = rate[epoch] * means[epoch, a + 1]
                for b in range(draws):
                    shared[epoch + 1, b] -= drag * change.theta[a, b]
        _subtract_members(layout, groups, group, weighted, change, exposure, edge, shared, ends, cell, paths)


@kernel
def _subtract_members(
    layout: Layout,
    groups: Groups,
    group: int,
    weighted: Array,
    change: Perturbation,
    exposure: Array,
    edge: Array,
    shared: Array,
    ends: Array,
    cell: Array,
    paths: Array,
) -> None:
    """Members come by cell, and within it by falling follow-up, so each cell is one pass back in time."""
    members = groups.members[groups.bounds[group] : groups.bounds[group + 1]]
    draws = paths.shape[2]
    own, moved, gone = np.empty(draws), np.empty(draws), np.empty(draws)
    start = 0
    while start < len(members):
        target, stop = cell[members[start]], start
        gone[:] = 0.0
        while stop < len(members) and cell[members[stop]] == target:
            i, end = members[stop], layout.epochs_at_risk[members[stop]]
            for b in range(draws):
                total = (change.case_weight[i, b] + change.log_weight[i, b]) * exposure[end] + shared[end, b]
                gone[b] += weighted[i, 0] * (total - change.log_risk[i, b] * edge[end])
            stop += 1
        own[:] = 0.0
        moved[:] = 0.0
        weight = 0.0
        for period in range(len(ends) - 1, -1, -1):
            while start < stop and layout.epochs_at_risk[members[start]] > ends[period]:
                i, end = members[start], layout.epochs_at_risk[members[start]]
                weight += weighted[i, 0]
                for b in range(draws):
                    first = weighted[i, 0] * (change.case_weight[i, b] + change.log_weight[i, b])
                    second = weighted[i, 0] * change.log_risk[i, b]
                    own[b] += first
                    moved[b] += second
                    gone[b] -= first * exposure[end] + weighted[i, 0] * shared[end, b] - second * edge[end]
                start += 1
            end = min(ends[period], groups.epochs[group])
            for b in range(draws):
                staying = own[b] * exposure[end] + weight * shared[end, b] - moved[b] * edge[end]
                paths[target, period, b] -= gone[b] + staying
        start = stop

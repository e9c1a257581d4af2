"""Kernels for the part of the residual process's null draws that is linear in the multipliers."""

from typing import NamedTuple

import numpy as np

from pcmodels.arrays import Array
from pcmodels.models.joint_panel.sweeps import Groups, Layout, find_exits, set_rates, set_sums, workspace
from pcmodels.runtime.kernels import kernel


class Perturbation(NamedTuple):
    """First-order changes, with a column per draw."""

    case_weight: Array  # the multipliers
    own_weight: Array  # the multipliers plus X_i' times the change in theta
    log_risk: Array  # X_i' times the change in eta
    log_exit_hazard: Array  # in log L(T_j) r_j
    log_hazard: Array  # in log L(t), by epoch
    theta: Array


@kernel
def marked_paths(
    subject: Array, cell: Array, period: Array, marks: Array, case_weight: Array, paths: Array
) -> None:
    """Fill paths[cell, period, draw] with the running totals of the marks times the case weights."""
    cells, periods, draws = paths.shape
    for visit in range(len(subject)):
        i, k = subject[visit], period[visit]
        for b in range(draws):
            paths[cell[i], k, b] += marks[visit] * case_weight[i, b]
    for target in range(cells):
        for k in range(1, periods):
            earlier, later = paths[target, k - 1], paths[target, k]
            for b in range(draws):
                later[b] += earlier[b]


@kernel
def subtract_fitted_changes(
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
    """Subtract from paths[cell, period, draw] the first-order change in the fitted marks.

    With `window` > 0 this includes the linear part of Omega9. Moving the hazard moves subjects
    across the edge of each set, and those who died within `window` of the edge, on the log scale,
    stand for them.
    """
    case_weight, log_exit_hazard, log_hazard, theta = (
        change.case_weight,
        change.log_exit_hazard,
        change.log_hazard,
        change.theta,
    )
    risks, subject, visit_epoch = layout.risk, layout.visit_subject, layout.visit_epoch
    exits, means, own, rate = workspace(layout, len(weighted))
    size, draws, inner = len(rate), paths.shape[2], exits.copy()
    edge_weight, edge, exposure = np.zeros(size), np.zeros(size), np.zeros(size)
    weights, shared, running = np.empty((size, draws)), np.zeros((size, draws)), np.empty(draws)
    density = 1.0 / window if window > 0 else 0.0
    for group in range(len(groups.risk)):
        epochs, risk = groups.last_epoch[group], groups.risk[group]
        set_sums(layout, groups, group, weighted, exits, means, own)
        set_rates(layout, epochs, marks, exits, means[0], rate)
        find_exits(layout, risk, np.exp(window), epochs, inner)
        for epoch in range(epochs + 1):
            edge_weight[epoch], edge[epoch] = 0.0, 0.0
            for b in range(draws):
                weights[epoch, b], shared[epoch, b] = 0.0, 0.0
        for j in range(len(exits)):
            inner[j] = inner[j] if died[j] and risks[j] < risk else exits[j]
            outer_end, inner_end, weight = exits[j], inner[j], weighted[0, j]
            if outer_end > 0:
                for b in range(draws):
                    weights[outer_end, b] += weight * case_weight[j, b]
            if inner_end < outer_end:
                edge_weight[outer_end] += density * weight
                edge_weight[inner_end] -= density * weight
                for b in range(draws):
                    weights[outer_end, b] += density * weight * log_exit_hazard[j, b]
                for b in range(draws):
                    weights[inner_end, b] -= density * weight * log_exit_hazard[j, b]
        for visit in range(layout.visits_until[epochs]):
            j, when, mark = subject[visit], visit_epoch[visit], marks[visit]
            if when <= exits[j] and mark > 0:
                at_edge = density * mark * (when > inner[j])
                edge[when] += at_edge
                for b in range(draws):
                    shared[when, b] += mark * case_weight[j, b] + at_edge * log_exit_hazard[j, b]
        running[:] = 0.0
        at_edge = 0.0
        for epoch in range(epochs, 0, -1):
            inverse, now = means[0, epoch], rate[epoch]
            at_edge += edge_weight[epoch]
            slope = edge[epoch] = (edge[epoch] - now * at_edge) * inverse
            for b in range(draws):
                running[b] += weights[epoch, b]
                shared[epoch, b] = (shared[epoch, b] - now * running[b]) * inverse - slope * log_hazard[
                    epoch, b
                ]
            for a in range(len(theta)):
                drag = now * means[a + 1, epoch]
                for b in range(draws):
                    shared[epoch, b] -= drag * theta[a, b]
        running[:] = 0.0
        for epoch in range(1, epochs + 1):
            exposure[epoch] = exposure[epoch - 1] + rate[epoch]
            edge[epoch] += edge[epoch - 1]
            for b in range(draws):
                running[b] += shared[epoch, b]
                shared[epoch, b] = running[b]
        members = groups.members[groups.bounds[group] : groups.bounds[group + 1]]
        _subtract_members(
            members, layout.last_epoch, weighted[0], change, exposure, edge, shared, ends, cell, paths
        )


@kernel
def _subtract_members(
    members: Array,
    last_epoch: Array,
    weights: Array,
    change: Perturbation,
    exposure: Array,
    edge: Array,
    shared: Array,
    ends: Array,
    cell: Array,
    paths: Array,
) -> None:
    """Members come by cell, and within it by falling follow-up, so each cell is one pass back in time."""
    own_weight, log_risk, draws = change.own_weight, change.log_risk, paths.shape[2]
    own, moved, gone = np.empty(draws), np.empty(draws), np.empty(draws)
    start = 0
    while start < len(members):
        target, stop, longest = cell[members[start]], start, np.int64(last_epoch[members[start]])
        for b in range(draws):
            own[b], moved[b], gone[b] = 0.0, 0.0, 0.0
        while stop < len(members) and cell[members[stop]] == target:
            i = members[stop]
            end, weight = last_epoch[i], weights[i]
            for b in range(draws):
                gone[b] += weight * (
                    own_weight[i, b] * exposure[end] + shared[end, b] - log_risk[i, b] * edge[end]
                )
            stop += 1
        total = 0.0
        for period in range(len(ends) - 1, -1, -1):
            while start < stop and last_epoch[members[start]] > ends[period]:
                i = members[start]
                end, weight = last_epoch[i], weights[i]
                total += weight
                for b in range(draws):
                    own[b] += weight * own_weight[i, b]
                    moved[b] += weight * log_risk[i, b]
                    gone[b] -= weight * (
                        own_weight[i, b] * exposure[end] + shared[end, b] - log_risk[i, b] * edge[end]
                    )
                start += 1
            now = min(ends[period], longest)
            so_far, slope = exposure[now], edge[now]
            for b in range(draws):
                paths[target, period, b] -= (
                    gone[b] + own[b] * so_far + total * shared[now, b] - moved[b] * slope
                )
        start = stop

"""The kernel for the comparison sets at a perturbed hazard, which need not be monotone."""

from typing import NamedTuple

import numpy as np

from pcmodels.arrays import Array
from pcmodels.models.joint_panel.sweeps import Layout
from pcmodels.runtime.kernels import kernel


class Draws(NamedTuple):
    """Draws of the terminal fit, one in each row."""

    hazard: Array  # L*(t) in each epoch
    risk: Array  # r*_j
    exit_hazard: Array  # L*(T_j) r*_j
    order: Array  # subjects in order of exit_hazard


class Block(NamedTuple):
    """Groups of like risk, the longest followed first. Group k's entry for an epoch is at starts[epoch] + k."""

    leaders: Array  # a member of each
    active: Array  # how many are at risk in each epoch
    starts: Array


@kernel
def perturbed_rates(
    layout: Layout,
    draws: Draws,
    block: Block,
    by_followup: Array,
    weights: Array,
    marks: Array,
    factors: Array,
    kept: Array,
) -> Array:
    """For each draw, equation and row of `factors`, the sum over the block's entries of factor times rate.

    If `kept` has a row for each draw, the second equation's rates are also stored there.
    """
    n, size = len(by_followup), len(block.leaders)
    sums = np.zeros((len(draws.risk), 2, factors.shape[1]))
    queue, state, places = np.empty((n + 2, 5)), np.empty((7, size)), np.empty((2, size), np.uint32)
    for b in range(len(sums)):
        draw = (draws.hazard[b], draws.risk[b], draws.exit_hazard[b], draws.order[b])
        stored = kept[b] if len(kept) else np.empty(0)
        _sweep(
            layout, draw, block, by_followup, weights, marks, factors, queue, state, places, stored, sums[b]
        )
    return sums


@kernel
def _sweep(
    layout: Layout,
    draw: tuple[Array, Array, Array, Array],
    block: Block,
    by_followup: Array,
    weights: Array,
    marks: Array,
    factors: Array,
    queue: Array,
    state: Array,
    places: Array,
    stored: Array,
    sums: Array,
) -> None:
    """Time runs backwards. Each group has a pointer into a queue of subjects sorted by exit hazard, and
    the pointer follows the group's threshold up or down. Those at or above it are in the set.

    A subject who is in all of the block's sets, or in none, needs no pass over the groups.
    """
    hazards, risk, exit_hazard, order = draw
    last_epoch, subject, visits_until, published = (
        layout.last_epoch,
        layout.visit_subject,
        layout.visits_until,
        layout.published,
    )
    leaders, active_in, starts = block
    risks, below, total0, total1, rate0, rate1 = state[0], state[1], state[2], state[3], state[4], state[5]
    pointers, moving = places[0], places[1]
    lowest, highest, everyone0, everyone1 = np.inf, 0.0, 0.0, 0.0
    for g in range(len(leaders)):
        risks[g] = risk[leaders[g]]
        lowest, highest = min(lowest, risks[g]), max(highest, risks[g])
    # Columns: exit hazard, risk, last epoch, two weights. Sentinels at both ends stop the pointers.
    queue[0, 0], length = -np.inf, 1
    for j in order:
        queue[length, 0], queue[length, 1] = exit_hazard[j], risk[j]
        queue[length, 2] = np.inf if published else last_epoch[j]
        queue[length, 3], queue[length, 4] = weights[j, 0], weights[j, 1]
        everyone0, everyone1 = everyone0 + weights[j, 0], everyone1 + weights[j, 1]
        length += risk[j] <= highest
    queue[length, 0] = np.inf

    active, entered, hazard, common0, common1 = 0, 0, 0.0, 0.0, 0.0
    for epoch in range(len(active_in) - 1, 0, -1):
        previous, hazard = hazard, hazards[epoch]
        if hazard < previous:
            # Pointers move about one place at a time, at random, so branching on that would be slow.
            count = 0
            for g in range(active):
                moving[np.uint64(count)] = g
                count += below[g] >= hazard * risks[g]
            while count:
                still = 0
                for k in range(count):
                    mover = moving[k]
                    row = np.uint32(pointers[mover] - 1)
                    counts = np.float64((queue[row, 1] <= risks[mover]) & (queue[row, 2] > epoch))
                    total0[mover] += counts * queue[row, 3]
                    total1[mover] += counts * queue[row, 4]
                    pointers[mover] = row
                    key = below[mover] = queue[np.uint32(row - 1), 0]
                    moving[np.uint64(still)] = mover
                    still += key >= hazard * risks[mover]
                count = still
        elif hazard > previous:
            for g in range(active):
                while queue[pointers[g], 0] < hazard * risks[g]:
                    row = pointers[g]
                    counts = np.float64((queue[row, 1] <= risks[g]) & (queue[row, 2] > epoch))
                    total0[g] -= counts * queue[row, 3]
                    total1[g] -= counts * queue[row, 4]
                    below[g], pointers[g] = queue[row, 0], row + 1
        floor, ceiling = hazard * lowest, hazard * highest
        while not published and entered < len(by_followup) and last_epoch[by_followup[entered]] >= epoch:
            j = by_followup[entered]
            entered += 1
            own, reach, first, second = risk[j], exit_hazard[j], weights[j, 0], weights[j, 1]
            if own <= highest and reach >= floor:
                for g in range(active):
                    inside = np.float64((own <= risks[g]) & (reach >= hazard * risks[g]))
                    total0[g] += inside * first
                    total1[g] += inside * second
        while active < active_in[epoch]:
            row, first, second = np.uint32(length), 0.0, 0.0
            while queue[np.uint32(row - 1), 0] >= hazard * risks[active]:
                row = np.uint32(row - 1)
                counts = np.float64((queue[row, 1] <= risks[active]) & (queue[row, 2] >= epoch))
                first, second = first + counts * queue[row, 3], second + counts * queue[row, 4]
            pointers[active], below[active], total0[active], total1[active] = (
                row,
                queue[row - 1, 0],
                first,
                second,
            )
            active += 1

        open_to_all, partial, common0, common1 = published and hazard == 0, False, 0.0, 0.0
        for visit in range(visits_until[epoch - 1], visits_until[epoch]):
            own, reach, first, second = (
                risk[subject[visit]],
                exit_hazard[subject[visit]],
                marks[visit, 0],
                marks[visit, 1],
            )
            if open_to_all or (own <= lowest and reach >= ceiling):
                common0, common1 = common0 + first, common1 + second
            elif own <= highest and reach >= floor:
                for g in range(active):
                    inside = np.float64((own <= risks[g]) & (reach >= hazard * risks[g]))
                    rate0[g] = (rate0[g] if partial else 0.0) + inside * first
                    rate1[g] = (rate1[g] if partial else 0.0) + inside * second
                partial = True
        if not (partial or common0 > 0 or common1 > 0):
            continue
        for g in range(active):
            first, second = common0 + (rate0[g] if partial else 0.0), common1 + (rate1[g] if partial else 0.0)
            weight0, weight1 = (everyone0, everyone1) if open_to_all else (total0[g], total1[g])
            # One division serves both. A set with no marks may be empty, and has a rate of 0.
            inverse = 1.0 / (weight0 * weight1 if first + second > 0 else 1.0)
            rate0[g], rate1[g] = first * weight1 * inverse, second * weight0 * inverse
        start = np.uint64(starts[epoch])
        for a in range(factors.shape[1]):
            first, second = 0.0, 0.0
            for g in range(active):
                first += rate0[g] * factors[0, a, start + np.uint64(g)]
                second += rate1[g] * factors[1, a, start + np.uint64(g)]
            sums[0, a] += first
            sums[1, a] += second
        if len(stored):
            for g in range(active):
                stored[start + np.uint64(g)] = rate1[g]

"""The kernel for the comparison sets at a perturbed hazard, which need not be monotone."""

from typing import NamedTuple

import numpy as np

from pcmodels.arrays import Array
from pcmodels.models.joint_panel.sweeps import Layout
from pcmodels.runtime.kernels import kernel


class Perturbed(NamedTuple):
    """One draw of the terminal fit."""

    hazard: Array  # L*(t) in each epoch
    risk: Array  # r*_j
    exit_hazard: Array  # L*(T_j) r*_j
    order: Array  # subjects in order of exit_hazard


@kernel
def perturbed_rates(
    layout: Layout,
    draw: Perturbed,
    risks: Array,
    by_followup: Array,
    weights: Array,
    marks: Array,
    imbalance: Array,
    kept: Array,
) -> Array:
    """Rates of both equations in the sets of a block of groups with perturbed `risks`.

    Returns the sum over epochs and groups of rate times imbalance[epoch, equation, :, group]. If
    `kept` has room, the second equation's rates are also stored there.

    Time runs backwards. Each group has a pointer into the subjects sorted by exit hazard, which
    follows the group's threshold up or down. All else is vectorised across the groups.
    """
    n, block, p = len(by_followup), len(risks), imbalance.shape[2]
    epoch = len(imbalance) - 1
    # Sentinels at both ends stop the pointers. Columns: exit hazard, risk, last epoch, two weights.
    queue = np.zeros((n + 2, 5))
    queue[0, 0], queue[n + 1, 0] = -np.inf, np.inf
    for position in range(n):
        j = draw.order[position]
        queue[position + 1, 0], queue[position + 1, 1] = draw.exit_hazard[j], draw.risk[j]
        queue[position + 1, 2] = np.inf if layout.published else layout.epochs_at_risk[j] - 1
        queue[position + 1, 3], queue[position + 1, 4] = weights[j, 0], weights[j, 1]
    everyone = weights[:, 0].sum(), weights[:, 1].sum()
    hazard = draw.hazard[epoch]
    thresholds = hazard * risks
    pointers = np.searchsorted(queue[:, 0], thresholds)
    total0, total1, rate0, rate1 = np.zeros(block), np.zeros(block), np.zeros(block), np.zeros(block)
    moving = np.empty(block, np.int64)
    sums = np.zeros((2, p))
    entered, visit = 0, np.searchsorted(layout.visit_epoch, epoch + 1) - 1
    while epoch >= 0:
        if draw.hazard[epoch] != hazard:
            falling = draw.hazard[epoch] < hazard
            hazard = draw.hazard[epoch]
            for g in range(block):
                thresholds[g] = hazard * risks[g]
            if falling:
                _inline_move(queue, pointers, thresholds, risks, epoch, total0, total1, moving, True)
            else:
                _inline_move(queue, pointers, thresholds, risks, epoch, total0, total1, moving, False)
        while entered < n and (layout.published or layout.epochs_at_risk[by_followup[entered]] > epoch):
            j = by_followup[entered]
            risk, reach, first, second = draw.risk[j], draw.exit_hazard[j], weights[j, 0], weights[j, 1]
            for g in range(block):
                inside = (risk <= risks[g]) & (reach >= thresholds[g])
                total0[g] += first if inside else 0.0
                total1[g] += second if inside else 0.0
            entered += 1
        open_to_all = layout.published and hazard == 0
        for g in range(block):
            rate0[g], rate1[g] = 0.0, 0.0
        while visit >= 0 and layout.visit_epoch[visit] == epoch:
            j, first, second = layout.visit_subject[visit], marks[visit, 0], marks[visit, 1]
            risk, reach = 0.0 if open_to_all else draw.risk[j], draw.exit_hazard[j]
            for g in range(block):
                inside = (risk <= risks[g]) & (reach >= thresholds[g])
                rate0[g] += first if inside else 0.0
                rate1[g] += second if inside else 0.0
            visit -= 1
        for g in range(block):
            rate0[g] = rate0[g] / (everyone[0] if open_to_all else total0[g]) if rate0[g] > 0 else 0.0
            rate1[g] = rate1[g] / (everyone[1] if open_to_all else total1[g]) if rate1[g] > 0 else 0.0
        for a in range(p):
            first, second = 0.0, 0.0
            for g in range(block):
                first += rate0[g] * imbalance[epoch, 0, a, g]
                second += rate1[g] * imbalance[epoch, 1, a, g]
            sums[0, a] += first
            sums[1, a] += second
        if len(kept):
            for g in range(block):
                kept[epoch, g] = rate1[g]
        epoch -= 1
    return sums


@kernel
def _inline_move(
    queue: Array,
    pointers: Array,
    thresholds: Array,
    risks: Array,
    epoch: int,
    total0: Array,
    total1: Array,
    moving: Array,
    falling: bool,
) -> None:
    """Step every pointer that is not yet at its threshold, round after round.

    Pointers move about one place at a time, at random, so branches on that would be mispredicted.
    """
    count = 0
    for g in range(len(pointers)):
        moving[count] = g
        count += (queue[np.uint64(pointers[g] - falling), 0] >= thresholds[g]) == falling
    while count:
        still = 0
        for k in range(count):
            g = np.uint64(moving[k])
            row = np.uint64(pointers[g] - falling)
            counts = (queue[row, 1] <= risks[g]) & (queue[row, 2] > epoch)
            sign = (1.0 if falling else -1.0) * counts
            total0[g] += sign * queue[row, 3]
            total1[g] += sign * queue[row, 4]
            pointers[g] += -1 if falling else 1
            moving[np.uint64(still)] = g
            still += (queue[np.uint64(pointers[g] - falling), 0] >= thresholds[g]) == falling
        count = still

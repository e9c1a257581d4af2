"""The nonparametric maximum likelihood baseline for counts between visits.

Few of the possible steps are positive. Each round adds the most promising times to that support,
and takes a Newton step that keeps the steps from going negative (Wang's constrained Newton method).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pcmodels.design.design import Design
from pcmodels.errors import FitError
from pcmodels.processes.risk_sets import RiskSets
from pcmodels.processes.smoothing import between_visits
from pcmodels.runtime.arrays import (
    Array,
    first_of_group,
    last_of_group,
    prefix_sums,
    previous_in_group,
    sum_by,
)

MAX_ROUNDS = 200
OPTIMALITY = 1e-10  # of the gradient at any time, relative to the exposure there


@dataclass(frozen=True, eq=False)
class Steps:
    support: Array  # positions among the visit times
    sizes: Array


class Intervals:
    """The stretches between visits, cut into pieces wherever covariates change."""

    def __init__(self, design: Design) -> None:
        self.design, self.counts = design, design.response[:, 0]
        self.times, position = np.unique(design.time, return_inverse=True)
        self.visit, self.spell = np.arange(len(position)), design.subject
        self.first, self.stop = previous_in_group(design.subject, position + 1).astype(np.int64), position + 1
        first, stop = self.first, self.stop
        if design.time_varying:
            width = len(self.times) + 1
            spell_keys = design.spell_subject * width + RiskSets.of(design, self.times).first
            visit_keys = design.subject * width + first
            keys = np.union1d(visit_keys, spell_keys)
            visit = np.searchsorted(visit_keys, keys, side="right") - 1
            inside = (visit >= 0) & (keys < (design.subject * width + stop)[visit])
            keys, self.visit = keys[inside], visit[inside]
            self.spell, first = np.searchsorted(spell_keys, keys, side="right") - 1, keys % width
            stop = np.where(last_of_group(self.visit), stop[self.visit], np.roll(first, -1))
        self.risk = RiskSets(self.times, first, stop)

    def by_visit(self, values: Array) -> Array:
        return values if len(values) == len(self.counts) else sum_by(self.visit, values, len(self.counts))

    def spans(self, support: Array) -> tuple[Array, Array]:
        """For each piece, how many support points come before it, and how many up to its end."""
        before = np.append(0, np.cumsum(np.bincount(support, minlength=len(self.times))))
        return before[self.risk.first], before[self.risk.stop]

    def rises(self, steps: Steps) -> Array:
        (low, high), levels = self.spans(steps.support), prefix_sums(steps.sizes)
        return np.asarray(levels[high] - levels[low])

    def level_gradient(self, weights: Array, support: Array) -> Any:
        """The derivative of each visit's mean in the baseline's level at each support point; sparse."""
        from scipy import sparse

        places = (np.tile(self.visit, 2), np.concatenate(self.spans(support)))
        return sparse.csr_array(
            (np.concatenate([-weights, weights]), places), shape=(len(self.counts), len(support) + 1)
        )[:, 1:]

    def start(self) -> Steps:
        """The fewest times that fall in every interval with events, with steps that match the total count."""
        eventful = np.flatnonzero(self.counts > 0)
        if not len(eventful):
            raise FitError("The response fit has no events: every count that it uses is zero.")
        order = eventful[np.argsort(self.stop[eventful], kind="stable")]
        support = [-1]
        for first, stop in zip(self.first[order].tolist(), self.stop[order].tolist()):
            if first > support[-1]:
                support.append(stop - 1)
        times = np.array(support[1:])
        steps = Steps(times, np.diff(self.times[times], prepend=0.0))
        return Steps(times, steps.sizes * self.counts.sum() / self.rises(steps).sum())

    @cached_property
    def subject_totals(self) -> Array:
        return sum_by(self.design.subject, self.counts, self.design.n)

    @cached_property
    def last_stop(self) -> Array:
        """How many visit times there are up to each subject's last."""
        last = np.zeros(self.design.n, dtype=np.int64)
        last[self.design.subject] = self.stop
        return last

    def curve(self, steps: Steps, times: Array) -> Array:
        return between_visits(
            self.times, np.cumsum(np.bincount(steps.support, steps.sizes, len(self.times))), times
        )


class Likelihood:
    """Poisson counts with the given weight on each piece; or, with none, the counts given each subject's total."""

    def __init__(self, intervals: Intervals, weights: Array | None) -> None:
        self.intervals, self.fixed_weights = intervals, weights

    def weights(self, steps: Steps) -> Array:
        """Conditioning on the total is the same as giving each subject their best weight."""
        if self.fixed_weights is not None:
            return self.fixed_weights
        totals = self.intervals.subject_totals
        return np.asarray(ratio(totals, self.reached(steps))[self.intervals.design.subject])

    def reached(self, steps: Steps) -> Array:
        return np.asarray(prefix_sums(steps.sizes)[np.searchsorted(steps.support, self.intervals.last_stop)])

    def means(self, steps: Steps) -> Array:
        return self.intervals.by_visit(self.weights(steps) * self.intervals.rises(steps))

    def value(self, steps: Steps) -> float:
        counts, means = self.intervals.counts, self.means(steps)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(counts[counts > 0] @ np.log(means[counts > 0]) - means.sum())

    def level_information(self, steps: Steps, *, profile: bool) -> Array:
        """Minus the second derivative in the levels. `profile` allows for subjects' weights moving too."""
        intervals, weights = self.intervals, self.weights(steps)
        gradient = intervals.level_gradient(weights, steps.support)
        information: Array = (
            gradient.T @ gradient.multiply(ratio(intervals.counts, self.means(steps) ** 2)[:, None])
        ).toarray()
        if profile:
            last = np.searchsorted(steps.support, intervals.last_stop)
            loss = sum_by(
                last, ratio(intervals.subject_totals, self.reached(steps) ** 2), len(steps.support) + 1
            )
            information -= np.diag(loss[1:])
            # The scale is free, and pinning the last level fixes it.
            information[-1, -1] += intervals.counts.sum() / steps.sizes.sum() ** 2
        return information

    def maximise(self, steps: Steps) -> tuple[Steps, int]:
        """Stops only where no step could be raised or lowered with gain: the Kuhn-Tucker conditions."""
        intervals = self.intervals
        for rounds in range(MAX_ROUNDS):
            weights = self.weights(steps)
            exposure = intervals.risk.totals(weights)
            gradient = intervals.risk.totals(
                weights * (ratio(intervals.counts, self.means(steps)) - 1)[intervals.visit]
            )
            relative = ratio(gradient, exposure)
            if max(relative.max(), -relative[steps.support].min()) < OPTIMALITY:
                return steps, rounds
            steps = self._newton_step(_widened(steps, relative), gradient)
        raise FitError(
            f"The response fit did not reach the maximum of the baseline's likelihood in {MAX_ROUNDS} rounds."
        )

    def _newton_step(self, steps: Steps, gradient: Array) -> Steps:
        from scipy import linalg, optimize

        slope = gradient[steps.support]
        for profile in (True, False) if self.fixed_weights is None else (False,):
            levels = self.level_information(steps, profile=profile)
            information = levels[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
            size = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
            try:
                factor = linalg.cholesky(information / np.outer(size, size) + 1e-9 * np.eye(len(size)))
                break
            except (linalg.LinAlgError, ValueError):  # the conditional likelihood is not concave everywhere
                continue
        else:
            raise FitError("The response fit is singular: the counts do not determine the baseline.")
        target = factor @ (steps.sizes * size) + linalg.solve_triangular(factor, slope / size, trans="T")
        direction = optimize.nnls(factor, target, maxiter=50 * len(size))[0] / size - steps.sizes
        current, gain = self.value(steps), slope @ direction
        for halvings in range(60):
            sizes = steps.sizes + direction / 2**halvings
            trial = Steps(steps.support[sizes > 0], sizes[sizes > 0])
            if self.value(trial) >= current + gain / 2**halvings / 4 - 1e-13 * abs(current):
                break
        return trial


def _widened(steps: Steps, gradient: Array) -> Steps:
    """Add, with a step of zero, the time with the largest positive gradient between each two of the support."""
    gradient = gradient.copy()
    gradient[steps.support] = 0.0
    rising = np.flatnonzero(gradient > OPTIMALITY)
    gap = np.searchsorted(steps.support, rising)
    order = np.lexsort((-gradient[rising], gap))
    support = np.concatenate([steps.support, rising[order][first_of_group(gap[order])]])
    sizes = np.append(steps.sizes, np.zeros(len(support) - len(steps.sizes)))
    return Steps(np.sort(support), sizes[np.argsort(support)])


def ratio(top: Array, bottom: Array) -> Array:
    """Zero where the bottom is."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))


def solve_levels(information: Array, right: Array) -> Array:
    """Levels that the data cannot tell apart make the information singular, but harm nothing."""
    diagonal = np.abs(np.diag(information))
    scale = np.sqrt(ratio((diagonal > 1e-12 * diagonal.max()) * 1.0, diagonal))
    scales = np.outer(scale, scale)
    return np.asarray((np.linalg.pinv(information * scales, rcond=1e-9, hermitian=True) * scales) @ right)

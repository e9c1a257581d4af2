"""One stratum's lattice, and who belongs to each cell's comparison set.

A cell is a level g of the log risk a and a visit time m. Its set holds those of level g who are still followed, and
those of lower levels whose log cumulative hazard at exit, a_j + log L(T_j), is at least a_g + log L(t_m). The three are
each rounded to the mean of a bin, unless they have few distinct values: then the sets are the exact ones.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcmodels.design.design import Design
from pcmodels.models.joint_panel.interface import TerminalFit, edge_window
from pcmodels.models.joint_panel.lattice import kernels
from pcmodels.models.joint_panel.lattice.kernels import Ranked, Receiver
from pcmodels.runtime.arrays import Array, positions_in, prefix_sums, sum_by

# Exits are ranked more finely than risks, since their range is wider and their bins cost only one dimension.
RANKS_PER_LEVEL = 8


@dataclass(frozen=True)
class Fineness:
    """Rounding biases a root by the square of the spacing, so levels that grow as n^(1/4) keep pace with its error."""

    factor: float

    def levels(self, n: int) -> int:
        return math.ceil(self.factor * math.pow(n, 0.25))


def binned(values: Array, most: int) -> tuple[Array, Array, Array]:
    """The means of at most `most` bins, how many distinct values each holds, and each value's bin.

    Widths go as one over the root of the density, so neither a crowded centre nor a long tail is left coarse.
    """
    distinct, counts = np.unique(values, return_counts=True)
    opens = np.arange(len(distinct))
    if len(distinct) > most:
        distance = prefix_sums(np.sqrt(np.diff(distinct) * (counts[1:] + counts[:-1])))
        opens = np.unique(np.searchsorted(distance, np.arange(most) * distance[-1] / most))
    if not len(opens):
        return distinct, opens, opens
    sizes = np.diff(opens, append=len(distinct))
    means = np.add.reduceat(distinct * counts, opens) / np.add.reduceat(counts, opens)
    position = np.searchsorted(distinct[opens[1:]], values, side="right")
    return np.clip(means, distinct[opens], distinct[opens + sizes - 1]), sizes, position


@dataclass(frozen=True, eq=False)
class Visits:
    """Some visits, each of which counts at its time in the levels `first:end`."""

    shape: tuple[int, int]
    chosen: Array | slice
    subject: Array
    time: Array
    first: Array
    end: Array

    def sums(self, marks: Array) -> Array:
        """Levels by times."""
        (levels, times), own = self.shape, marks[self.chosen]
        starts, ends = (
            sum_by(edge * times + self.time, own, (levels + 1) * times) for edge in (self.first, self.end)
        )
        return np.cumsum((starts - ends).reshape(levels + 1, times)[:-1], axis=0)

    def spread(self, table: Array, marks: Array, receiver: Receiver) -> None:
        """The transpose of `sums`."""
        kernels.spread_over_visits(
            self.subject, self.time, self.first, self.end, prefix_sums(table), marks[self.chosen], receiver
        )


@dataclass(frozen=True, eq=False)
class Band:
    """For each cell, the subjects of lower levels with low <= reach < high, and their visits at its time."""

    ranked: Ranked
    low: Array
    high: Array
    visits: Visits

    def sums(self, weight: Array, values: Array) -> Array:
        table = np.zeros((*self.low.shape, values.shape[1]))
        kernels.sum_lower_levels(self.ranked, self.low, self.high, weight, values, table)
        return table

    def spread(self, table: Array, weight: Array, receiver: Receiver) -> None:
        kernels.spread_lower_levels(self.ranked, self.low, self.high, table, weight, receiver)


class Lattice:
    """The design's subjects are in order of risk."""

    def __init__(self, design: Design, terminal: TerminalFit, fineness: Fineness) -> None:
        self.design, self.terminal, most = design, terminal, fineness.levels(design.n)
        log_risk = terminal.log_risks(design)
        self.log_risk, risks_in_level, self.level = binned(log_risk, most)
        # From the last death on, only equal risks are compared. So those visits get times of their own.
        is_late = design.time >= (terminal.times[-1] if len(terminal.times) else np.inf)
        self.times, time = _rounded_times(design, is_late, most)
        self.shape = len(self.log_risk), len(self.times)
        self.stop = np.searchsorted(self.times, design.followup, side="right")
        self.time = np.minimum(time, self.stop[design.subject] - 1).astype(np.int32)
        self.visit_level = self.level[design.subject].astype(np.int32)
        self.is_compared = ~is_late | (risks_in_level == 1)[self.visit_level]

        self.step, self.exit_step = (
            terminal.steps(self.times),
            positions_in(terminal.times, design.followup, "right"),
        )
        # Until the first death the order of exits is that of the times; later ones are ranked by their hazard.
        self._early, after_death = int(np.count_nonzero(self.step == 0)), self.exit_step > 0
        log_exit = log_risk[after_death] + np.log(terminal.hazard[self.exit_step[after_death]])
        self._log_exits, _, rank = binned(log_exit, RANKS_PER_LEVEL * most)
        self.reach = self.stop.copy()
        self.reach[after_death] = self._early + 1 + rank
        self.ranks = self._early + 1 + len(self._log_exits)
        self.everyone = self._ranked(np.arange(design.n))

    def _ranked(self, subjects: Array) -> Ranked:
        bounds = np.searchsorted(self.level[subjects], np.arange(self.shape[0] + 1))
        return Ranked(subjects, bounds, self.stop[subjects], self.reach[subjects], self.ranks)

    def _thresholds(self, shift: float) -> Array:
        """For each cell, the lowest rank that is at least `shift` above its log cumulative hazard."""
        early, thresholds = self._early, np.empty(self.shape, dtype=np.int64)
        edge = self.log_risk[:, None] + np.log(self.terminal.hazard[self.step[early:]]) + shift
        thresholds[:, :early] = np.arange(1, early + 1)
        thresholds[:, early:] = early + 1 + np.searchsorted(self._log_exits, edge)
        return thresholds

    def _reached(self, thresholds: Array, chosen: Array | slice) -> Array:
        time, reach = self.time[chosen], self.reach[self.design.subject[chosen]]
        counts = np.empty(len(time), dtype=np.int32)
        kernels.count_levels_reached(np.ascontiguousarray(thresholds.T), time, reach, counts)
        return np.asarray(np.maximum(counts, self.visit_level[chosen] + 1))

    @cached_property
    def lower(self) -> Band:
        """The sets' members from lower levels."""
        # Rounding must not let in anyone who has left.
        gone = np.zeros((self.shape[0] + 1, self.shape[1] + 1), dtype=np.int64)
        np.maximum.at(gone.ravel(), (self.level + 1) * gone.shape[1] + self.stop, self.reach + 1)
        gone = np.maximum.accumulate(np.maximum.accumulate(gone, axis=0), axis=1)[:-1, :-1]
        low, every = np.maximum(self._thresholds(0.0), gone), slice(None)
        visits = Visits(
            self.shape, every, self.design.subject, self.time, self.visit_level + 1, self._reached(low, every)
        )
        return Band(self.everyone, low, np.full(self.shape, self.ranks), visits)

    @cached_property
    def own_visits(self) -> Visits:
        """Each visit in its subject's level alone."""
        return replace(self.lower.visits, first=self.visit_level, end=self.lower.visits.first)

    @cached_property
    def set_visits(self) -> Visits:
        """Each visit in every set that holds it."""
        return replace(self.lower.visits, first=self.visit_level)

    @cached_property
    def window(self) -> float:
        return edge_window(int(self.design.died.sum()))

    @cached_property
    def edge(self) -> Band:
        """The members who died within `window` of a set's edge. They stand for those whom a change in the Cox fit
        would move in or out.
        """
        design, sets = self.design, self.lower
        high, chosen = (
            np.maximum(self._thresholds(self.window), sets.low),
            np.flatnonzero(design.died[design.subject]),
        )
        first, end = self._reached(high, chosen), sets.visits.end[chosen]
        chosen, first, end = (own[first < end] for own in (chosen, first, end))
        visits = Visits(self.shape, chosen, design.subject[chosen], self.time[chosen], first, end)
        return Band(self._ranked(np.flatnonzero(design.died)), sets.low, high, visits)

    def own_sums(self, weight: Array, values: Array) -> Array:
        """Levels by times by columns: over those of the level who are still followed."""
        table = np.zeros((*self.shape, values.shape[1]))
        kernels.sum_own_level(self.everyone, weight, values, table)
        return table

    def spread_own(self, table: Array, weight: Array, receiver: Receiver) -> None:
        kernels.spread_own_level(self.everyone, table, weight, receiver)

    def receiver(self, width: int) -> Receiver:
        """An empty one with a row for each subject, which sums over all times."""
        n = self.design.n
        return Receiver(np.zeros((n, width)), np.arange(n), np.zeros(self.shape[1], dtype=np.int64))


def _rounded_times(design: Design, is_late: Array, most: int) -> tuple[Array, Array]:
    """The lattice's times, and each visit's position among them."""
    times, position = np.zeros(0), np.empty(len(is_late), dtype=np.int64)
    for part in (~is_late, is_late):
        if part.any():
            own = design.time[part]
            means, _, bins = binned(own, most)
            means[0] = own.min()  # so that every visit has a time at which its subject is followed
            position[part], times = len(times) + bins, np.append(times, means)
    return times, position

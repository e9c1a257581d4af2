"""The grid of cells (t_{k-1}, t_k], and weighted sums over those at risk in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcmodels.arrays import Array, cumulate_in_group, distinct_rows, prefix_sums
from pcmodels.data.design import Design
from pcmodels.models.additive_frailty.frailty_sums import grouped_sums, series_sums
from pcmodels.processes.risk_sets import RiskSets

MOST_PATTERNS = 50


class InvalidWeights(ArithmeticError):
    """1 + theta H is not positive for someone at risk."""


@dataclass(frozen=True, eq=False)
class Events:
    """Recurrences or deaths."""

    spell: Array
    cell: Array
    marks: Array
    per_cell: Array
    z_sum: Array


class Cells:
    """The grid holds every recurrence, exit and covariate change. Times are divided by the longest follow-up."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.grid = np.unique(np.concatenate([design.time, design.followup, design.spell_start[design.spell_start > 0]]))
        self.span = float(self.grid[-1])
        self.times = self.grid / self.span
        self.width = np.diff(self.times, prepend=0.0)
        self.middles = self.times - self.width / 2
        self.risk = RiskSets.of(design, self.grid)
        self.dead = np.flatnonzero(design.died)
        self.recurrences = self._events(design.record_spell, design.time, design.response[:, 0])
        exits = design.followup[self.dead]
        self.deaths = self._events(design.spell_at(self.dead, exits), exits, np.ones(len(exits)))
        self.z = design.z
        # The integral of Z up to t is offsets + t Z.
        self.offsets = design.integral_offset / self.span if design.time_varying else np.zeros_like(self.z)
        self.features = np.column_stack([np.ones(len(self.z)), self.z, *([self.offsets] if design.time_varying else [])])
        self.group = self.leader = np.arange(len(self.z))
        self.use_series = False
        if not design.time_varying:
            patterns, pattern_of = distinct_rows(self.z)
            self.use_series = len(patterns) > MOST_PATTERNS
            if not self.use_series:
                self.leader = np.empty(len(patterns), dtype=np.intp)
                self.leader[pattern_of] = self.group
                self.group = pattern_of
        self.group_features, self.group_z = self.features[self.leader], self.z[self.leader]
        self.group_offsets = self.offsets[self.leader]

    def _events(self, spell: Array, time: Array, marks: Array) -> Events:
        cell = np.searchsorted(self.grid, time)
        return Events(spell, cell, marks, np.bincount(cell, marks, len(self.grid)).astype(float), marks @ self.design.z[spell])

    def frailty_sums(
        self, theta: float, alpha: Array, level: Array, times: Array, increments: Array, features: Array | None = None
    ) -> tuple[Array, Array]:
        """With weights psi: each cell's sums of the groups' features, and each spell's sum of `increments`."""
        features = self.group_features if features is None else features
        if theta == 0:
            return self.risk.totals(features[self.group]), self.risk.integrals(increments)
        totals, integrals = np.zeros((len(times), features.shape[1])), np.zeros(len(self.group))
        slope, risk = self.group_z @ alpha, self.risk
        by_first, by_stop = risk.row_orders
        rest = (theta, level, times, increments, totals, integrals)
        if self.use_series:
            valid = series_sums(risk.stop, by_stop, features, slope, *rest)
        else:
            rows = (risk.first, risk.stop, by_first, by_stop, self.group)
            valid = grouped_sums(*rows, features, self.group_offsets @ alpha, slope, *rest)
        if not valid:
            raise InvalidWeights
        return totals, integrals

    def inverse_frailty_sums(
        self, theta: float, alpha: Array, level: Array, times: Array, increments: Array, features: Array | None = None
    ) -> tuple[Array, Array]:
        """The same with weights psi* = (1 + theta H) / (1 - theta), which are linear in the covariates."""
        if theta >= 1:
            raise InvalidWeights
        rows = self.features if features is None else features[self.group]
        totals, integrals = np.zeros((len(times), rows.shape[1])), np.zeros(len(rows))
        for of_time, of_row in (
            (1 + theta * level, np.ones(len(rows))),
            (np.full(len(times), theta), self.offsets @ alpha),
            (theta * times, self.z @ alpha),
        ):
            totals += of_time[:, None] * self.risk.totals(rows * of_row[:, None])
            integrals += of_row * self.risk.integrals(increments * of_time)
        return totals / (1 - theta), integrals / (1 - theta)

    @cached_property
    def counts_before_deaths(self) -> tuple[Array, Array]:
        """N(t-) of each one who dies, and by cell the total N(t-) of those at risk who do not die then."""
        design, marks = self.design, self.recurrences.marks
        earlier = np.bincount(design.subject, marks * (design.time < design.followup[design.subject]), design.n)
        exit_cell = np.searchsorted(self.grid, design.followup)
        departed = np.bincount(exit_cell[design.subject], marks, len(self.grid))
        at_risk = prefix_sums(self.recurrences.per_cell - departed)[:-1]
        return earlier[self.dead], at_risk - np.bincount(self.deaths.cell, earlier[self.dead], len(self.grid))

    @cached_property
    def survivors(self) -> Array:
        """By cell, how many are at risk and do not die then."""
        return np.asarray(self.risk.totals(np.ones(len(self.z))) - self.deaths.per_cell)

    @cached_property
    def counted_stretches(self) -> tuple[Array, Array, Array, Array]:
        """Spell, first cell, stop cell and N(t) for each stretch in which a survivor's count is positive."""
        design, width = self.design, len(self.grid) + 1
        event_keys = design.subject * width + self.recurrences.cell
        spell_keys = design.spell_subject * width + self.risk.first
        keys = np.union1d(event_keys, spell_keys)
        subject, first = np.divmod(keys, width)
        spell = np.searchsorted(spell_keys, keys, side="right") - 1
        count = cumulate_in_group(subject, np.bincount(np.searchsorted(keys, event_keys), self.recurrences.marks, len(keys)))
        end = (np.searchsorted(self.grid, design.followup, side="right") - design.died)[subject]
        stop = np.minimum(np.where(subject == np.roll(subject, -1), np.roll(first, -1), width), end)
        kept = (count > 0) & (stop > first)
        return spell[kept], first[kept], stop[kept], count[kept]

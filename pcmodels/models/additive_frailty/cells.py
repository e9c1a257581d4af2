"""The grid of cells (t_{k-1}, t_k], and the data laid out on it."""

from functools import cached_property

import numpy as np

from pcmodels.arrays import Array, cumulate_in_group, distinct_rows, last_of_group, prefix_sums
from pcmodels.data.design import Design
from pcmodels.models.additive_frailty.frailty_sums import Units
from pcmodels.models.additive_frailty.iteration import FRAILTIES, Comparison, Events, Problem
from pcmodels.processes.risk_sets import RiskSets

MOST_PATTERNS = 40
NO_COUNTS, NO_ORDER = np.zeros((0, 0)), np.zeros(0, dtype=np.int64)


class Cells:
    """The grid holds every recurrence, exit and covariate change. Times are divided by the longest follow-up."""

    def __init__(self, design: Design) -> None:
        self.design, self.z = design, design.z
        self.grid = np.unique(
            np.concatenate([design.time, design.followup, design.spell_start[design.spell_start > 0]])
        )
        self.span = float(self.grid[-1])
        self.times = self.grid / self.span
        self.width = self.times - np.append(0.0, self.times[:-1])
        self.risk = RiskSets.of(design, self.grid)
        self.offsets = design.integral_offset / self.span if design.time_varying else np.zeros_like(self.z)
        self.dead, self.exit_cell = np.flatnonzero(design.died), np.searchsorted(self.grid, design.followup)
        members = design.formula_columns
        # For each process: the covariates, and each event's spell, cell and count.
        self.rate_columns = np.array(members["response"], dtype=np.int64)
        self.hazard_columns = np.array(members.get("terminal", members["response"]), dtype=np.int64)
        self.recurrences = design.record_spell, np.searchsorted(self.grid, design.time), design.response[:, 0]
        death_spell = design.spell_at(self.dead, design.followup[self.dead])
        self.deaths = death_spell, self.exit_cell[self.dead], np.ones(len(self.dead))

    def per_cell(self, cell: Array, values: Array) -> Array:
        return np.bincount(cell, values, len(self.grid)).astype(float, copy=False)

    @cached_property
    def spells(self) -> Units:
        order = NO_ORDER if self.design.time_varying else np.argsort(-self.risk.stop, kind="stable")
        return Units(self.risk.first, self.risk.stop, NO_COUNTS, order, self.z, self.offsets)

    @cached_property
    def units(self) -> tuple[Units, Array]:
        """Covariate patterns if they are few, and otherwise spells; and a spell that stands for each."""
        if not self.design.time_varying:
            patterns, pattern_of = distinct_rows(self.z)
            if len(patterns) <= MOST_PATTERNS:
                size, cells = len(patterns), len(self.grid)
                leaving = np.bincount(pattern_of * cells + (cells - self.risk.stop), minlength=size * cells)
                counts = np.cumsum(leaving.reshape(size, cells), axis=1, dtype=float)[:, ::-1].copy()
                leader = np.empty(size, dtype=np.intp)
                leader[pattern_of] = np.arange(len(pattern_of))
                stop = (counts > 0).sum(axis=1)
                return Units(
                    np.zeros_like(stop), stop, counts, NO_ORDER, patterns, np.zeros_like(patterns)
                ), leader
        return self.spells, np.arange(len(self.z))

    def problem(self, frailty: str, published: bool, frailty_unit: float | None) -> Problem:
        units = self.units[0]
        features = np.column_stack(
            [np.ones(len(units.z)), units.z, *([units.offsets] if self.design.time_varying else [])]
        )
        recurrences, deaths = (
            Events(columns, self.per_cell(cell, marks), marks @ self.z[spell])
            for columns, (spell, cell, marks) in (
                (self.rate_columns, self.recurrences),
                (self.hazard_columns, self.deaths),
            )
        )
        comparison = self._comparison(recurrences.per_cell, deaths.per_cell, published)
        settings = FRAILTIES.index(frailty), published, self.span / frailty_unit if frailty_unit else 0.0
        return Problem(
            units,
            np.ascontiguousarray(features),
            self.times,
            self.width,
            recurrences,
            deaths,
            comparison,
            *settings,
        )

    def _comparison(self, recurrences: Array, deaths: Array, published: bool) -> Comparison:
        design, (_, cell, marks), (spell, death_cell, _) = self.design, self.recurrences, self.deaths
        exit_cell = self.exit_cell[design.subject]
        count = np.bincount(design.subject, marks * (published | (cell < exit_cell)), design.n)[self.dead]
        at_risk_counts = prefix_sums(recurrences - self.per_cell(exit_cell, marks))[:-1]
        survivors = design.n - prefix_sums(self.per_cell(self.exit_cell, np.ones(design.n)))[:-1] - deaths
        stretches = self._counted_stretches() if published else np.zeros((0, 4), dtype=np.int64)
        survivor_counts = at_risk_counts - self.per_cell(death_cell, count)
        return Comparison(
            death_cell, spell, count, survivors, survivor_counts, stretches, self.z, self.offsets
        )

    def _counted_stretches(self) -> Array:
        design, width = self.design, len(self.grid) + 1
        _, cell, marks = self.recurrences
        event_keys, spell_keys = design.subject * width + cell, design.spell_subject * width + self.risk.first
        keys = np.union1d(event_keys, spell_keys)
        subject, first = np.divmod(keys, width)
        spell = np.searchsorted(spell_keys, keys, side="right") - 1
        count = cumulate_in_group(subject, np.bincount(np.searchsorted(keys, event_keys), marks, len(keys)))
        stop = np.minimum(
            np.where(last_of_group(subject), width, np.roll(first, -1)),
            (self.exit_cell + ~design.died)[subject],
        )
        return np.column_stack([spell, first, stop, count]).astype(np.int64)[(count > 0) & (stop > first)]

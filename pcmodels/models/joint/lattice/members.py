"""Who belongs to each cell's comparison set, as sums from subjects and visits to cells, and their transposes."""

from dataclasses import dataclass

import numpy as np

from pcmodels.models.joint.lattice import kernels
from pcmodels.models.joint.lattice.kernels import Queries, Ranked, Receiver
from pcmodels.runtime.arrays import Array, prefix_sums, sum_by


@dataclass(frozen=True, eq=False)
class Visits:
    """Some visits, each of which counts at its time in the levels `first:end`."""

    chosen: Array | slice
    subject: Array
    time: Array
    first: Array
    end: Array

    def sums(self, marks: Array, levels: int, times: int) -> Array:
        starts, ends = (
            sum_by(edge * times + self.time, marks[self.chosen], (levels + 1) * times)
            for edge in (self.first, self.end)
        )
        return np.cumsum((starts - ends).reshape(levels + 1, times)[:-1], axis=0)

    def spread(self, table: Array, marks: Array, receiver: Receiver, row: Array | None = None) -> None:
        """The transpose of `sums`. A visit goes to its subject's row of the receiver, unless `row` gives its own."""
        row = receiver.row[self.subject] if row is None else row[self.chosen]
        kernels.spread_over_visits(
            self.time,
            self.first,
            self.end,
            prefix_sums(table),
            marks[self.chosen],
            receiver._replace(row=row),
        )


@dataclass(frozen=True, eq=False)
class Band:
    """Those with one baseline hazard, in the sets of the levels `rows`, which have one too."""

    ranked: Ranked
    rows: slice
    queries: Queries
    visits: Visits


@dataclass(frozen=True, eq=False)
class Members:
    shape: tuple[int, int]
    bands: list[Band]

    def add_sums(self, weight: Array, values: Array, table: Array) -> Array:
        """To a table of levels by times by columns."""
        for band in self.bands:
            kernels.sum_lower_levels(band.ranked, band.queries, weight, values, table[band.rows])
        return table

    def spread(self, table: Array, weight: Array, receiver: Receiver) -> None:
        for band in self.bands:
            kernels.spread_lower_levels(band.ranked, band.queries, table[band.rows], weight, receiver)

    def mark_sums(self, marks: Array) -> Array:
        table = np.zeros(self.shape)
        for band in self.bands:
            table[band.rows] += band.visits.sums(marks, *table[band.rows].shape)
        return table

    def spread_marks(self, table: Array, marks: Array, receiver: Receiver, row: Array | None = None) -> None:
        for band in self.bands:
            band.visits.spread(table[band.rows], marks, receiver, row)

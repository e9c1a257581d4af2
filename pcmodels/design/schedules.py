"""Whether the groups of an analysis follow different schedules of visits.

A model of the visit rate lets one group come more often than another, but by one factor at all times. A visit that
only one group is asked to make breaks that, and shows as a time at which the other group is all but absent.
"""

import numpy as np

from pcmodels.design.at_risk import is_at_risk, spell_stops
from pcmodels.design.design import Design
from pcmodels.runtime.arrays import Array, positions_in

MOST_PERIODS, FEWEST_VISITS = 200, 20  # the visits are those of one period
SHORTFALL = 5  # a group is all but absent with under a fifth of the visits that proportional rates give it
FALSE_ALARMS = 0.001  # Bonferroni's bound, over the terms and periods


def schedule_warning(design: Design) -> str | None:
    """For a design of visits. A term's groups are its two values, or those on either side of its mean."""
    design = design.keep_records(design.time > design.entry[design.subject])
    varying = np.flatnonzero(np.ptp(design.columns, axis=1) > 0) if design.x.size else np.zeros(0, dtype=int)
    if not len(design.time) or not len(varying):
        return None
    visits = _Visits(design)
    p_values = np.array([visits.absence(design.columns[k] > design.centre[k]) for k in varying])
    term, period = np.unravel_index(p_values.argmin(), p_values.shape)
    if p_values.min() * p_values.size > FALSE_ALARMS:
        return None
    times = design.time[visits.period == period]
    when = f"at time {times[0]:.4g}" if not np.ptp(times) else f"near time {np.median(times):.4g}"
    return (
        f"The groups of '{design.terms[varying[term]]}' follow different schedules of visits: {when}, one is seen "
        "and the other hardly at all. That biases a model that takes the visit rates to be proportional. "
        "For counts, use panel_rate, which needs no model of the visits. For any response, you can instead keep only "
        "the visits that all groups share; add the events found at each other visit to the next one that is kept."
    )


class _Visits:
    """The visits by period, and by cell, which is one time in one stratum."""

    def __init__(self, design: Design) -> None:
        self.design = design
        times, position = np.unique(design.time, return_inverse=True)
        ends = times
        if len(times) > MOST_PERIODS:
            # A visit that half of the subjects make within a window then fills some period alone.
            size = max(FEWEST_VISITS, design.n // 6)
            shares = np.linspace(0, 1, np.clip(len(design.time) // size, 1, MOST_PERIODS) + 1)[1:]
            ends = np.unique(np.quantile(design.time, shares, method="higher"))
        self.period, self.periods = np.searchsorted(ends, times)[position], len(ends)
        edges = design.spell_start, np.maximum(spell_stops(design), design.spell_start)
        self.cell, (self.first, self.stop) = position, (positions_in(times, edge, "right") for edge in edges)
        if design.spell_stratum is not None:
            shift = design.spell_stratum.astype(np.int64) * len(times)
            cells, self.cell = np.unique(shift[design.record_spell] + position, return_inverse=True)
            self.first, self.stop = (positions_in(cells, shift + own) for own in (self.first, self.stop))
        self.followed = is_at_risk(design, "visits")
        self.at_risk = np.maximum(self._at_risk(self.followed), 1)
        # One frequent visitor, or a cluster that is seen on one day, is one piece of evidence.
        unit = design.subject if design.cluster is None else design.cluster[design.subject]
        self.distinct = np.unique(unit.astype(np.int64) * self.periods + self.period, return_index=True)[1]

    def _at_risk(self, spells: Array) -> Array:
        """At each visit."""
        size = self.cell.max() + 2
        steps = np.bincount(self.first[spells], minlength=size) - np.bincount(
            self.stop[spells], minlength=size
        )
        return np.asarray(np.cumsum(steps)[self.cell])

    def _by_period(self, values: Array) -> Array:
        return np.bincount(self.period, values, self.periods)

    def absence(self, in_group: Array) -> Array:
        """For each period, the binomial p-value of the group or the rest being all but absent, and else 1."""
        from scipy import special

        share, own = (
            self._at_risk(in_group & self.followed) / self.at_risk,
            in_group[self.design.record_spell],
        )
        p_values = np.ones(self.periods)
        inside, outside = (1 - share[own]).sum(), share[~own].sum()  # whose ratio is Mantel and Haenszel's
        if not (inside > 0 and outside > 0):
            return p_values
        chance = inside * share / (inside * share + outside * (1 - share))
        visits = np.bincount(self.period, minlength=self.periods)
        units = np.bincount(self.period[self.distinct], minlength=self.periods)
        for side, chances in ((own, chance), (~own, 1 - chance)):
            expected = self._by_period(chances)
            absent = SHORTFALL * self._by_period(side) < expected
            seen = np.bincount(self.period[self.distinct[side[self.distinct]]], minlength=self.periods)
            p_values[absent] = special.bdtr(seen[absent], units[absent], expected[absent] / visits[absent])
        return p_values

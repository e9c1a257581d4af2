"""Who is at risk of what, and until when. Models, predictions and descriptive tables all take it from here.

A subject is at risk of death whenever they are under observation. They are at risk of an event at the same times,
except during an episode, such as a stay in hospital or a washout.
"""

from typing import Literal

import numpy as np

from pcmodels.design.design import ABSENT, AT_RISK, Design
from pcmodels.runtime.arrays import Array

# "visits" is for what is known only at visits: panel counts and measurements.
Outcome = Literal["events", "death", "visits"]


def is_at_risk(design: Design, outcome: Outcome) -> Array:
    """For each spell."""
    if design.spell_state is None:
        return np.ones(len(design.spell_start), dtype=bool)
    return np.asarray(design.spell_state != ABSENT if outcome == "death" else design.spell_state == AT_RISK)


def spell_stops(design: Design) -> Array:
    """When each spell's follow-up ends."""
    return np.asarray(np.minimum(design.spell_end, design.followup[design.spell_subject]))


def time_at_risk(design: Design, outcome: Outcome) -> Array:
    """In each spell."""
    return np.asarray(np.maximum(spell_stops(design) - design.spell_start, 0.0) * is_at_risk(design, outcome))


def identified_until(design: Design, outcome: Outcome, group: Array | None = None, groups: int = 1) -> Array:
    """For each group, the last time at which its curve is identified. `group` has each spell's."""
    group = np.zeros(len(design.spell_start), dtype=np.int64) if group is None else group
    last = np.zeros(groups)
    if outcome == "visits":
        np.maximum.at(last, group[design.record_spell], design.time)
    else:
        used = time_at_risk(design, outcome) > 0
        np.maximum.at(last, group[used], spell_stops(design)[used])
    return last


def has_gaps(design: Design) -> bool:
    """Whether anyone is out of risk of events at some time between their entry and the end of their follow-up."""
    between = (design.spell_start >= design.entry[design.spell_subject]) & (
        spell_stops(design) > design.spell_start
    )
    return bool((between & ~is_at_risk(design, "events")).any())

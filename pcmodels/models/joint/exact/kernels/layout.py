"""The arrays that the kernels read."""

from typing import NamedTuple

from pcmodels.runtime.arrays import Array


class SweepLayout(NamedTuple):
    """An epoch is a stretch of visit times over which neither the hazard nor the risk set changes."""

    hazard: Array  # L(t) in each epoch
    risk: Array  # r_j
    last_epoch: Array  # the last with T_j >= t
    by_exit_hazard: Array  # subjects in order of L(T_j) r_j
    sorted_exit_hazard: Array
    visit_subject: Array  # visits are in order of time
    visit_epoch: Array
    visits_until: Array  # how many visits there are up to each epoch
    published: bool


class RiskGroups(NamedTuple):
    """Subjects who share a comparison set."""

    risk: Array
    last_epoch: Array
    members: Array
    bounds: Array  # group g is members[bounds[g]:bounds[g + 1]]
    visits: Array  # the members' visits, likewise
    visit_bounds: Array


class GroupBatch(NamedTuple):
    """Groups of like risk, the longest followed first. Group k's entry for an epoch is at starts[epoch] + k."""

    leaders: Array  # a member of each
    active: Array  # how many are at risk in each epoch
    starts: Array  # the last epoch comes first, so that a sweep reads memory forwards

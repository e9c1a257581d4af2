"""The classic estimators by their textbook algorithms, on subjects x times arrays."""

import numpy as np

from tests.reference.common import columns_of, covariates_at, exposure_of, newton, on_grid, running_totals
from tests.reference.comparators import DenseRates, rates_of


def dense_recurrent_rate(design, case=None):
    return rates_of(design, 1.0, design.weights * (1 if case is None else case), exposure_of(design))


def dense_recurrent_mean(design, case=None):
    case, end, died = design.weights * (1 if case is None else case), design.followup, design.died

    def still_followed(t, own):
        steps = [
            1 - case[own & (end == u) & ~died].sum() / case[own & ((end > u) | ((end == u) & ~died))].sum()
            for u in np.unique(end[own & ~died & (end < t)])
        ]
        return np.prod(steps)

    times, member = columns_of(design)
    now = np.array([still_followed(t, own) for t, own in zip(times, member.T)])
    at_exit = np.array([still_followed(t, design.stratum == s) for t, s in zip(end, design.stratum)])
    at_risk = np.where(end[:, None] >= times, 1.0, died[:, None] * now / at_exit[:, None])
    marks = on_grid(design, times, 1.0, member)
    return DenseRates(
        covariates_at(design, times), at_risk * member * exposure_of(design), marks, case, times
    )


def interval_matrix(design):
    """Which of each stratum's visit and entry times lie in the stretch that each visit ends."""
    stratum, entry = design.stratum[design.subject], design.entry[design.subject]
    times, owner = np.unique(np.column_stack([np.append(design.time, entry), np.tile(stratum, 2)]), axis=0).T
    previous = [
        design.time[(design.subject == i) & (design.time < t)].max(initial=design.entry[i])
        for i, t in zip(design.subject, design.time)
    ]
    inside = (
        (times > np.array(previous)[:, None]) & (times <= design.time[:, None]) & (owner == stratum[:, None])
    )
    return times[inside.any(axis=0)], inside[:, inside.any(axis=0)]


def em_panel_rate(design, rounds=20_000):
    """Plain EM: share each count among its times, then take a Newton step in the complete-data likelihood."""
    times, inside = interval_matrix(design)
    x, counts = covariates_at(design, times)[design.subject] - design.x.mean(axis=0), design.response[:, 0]
    case = design.weights[design.subject]
    counts, inside = counts * case, inside * case[:, None] * exposure_of(design)[design.subject]
    beta, steps = np.zeros(x.shape[2]), np.full(len(times), 0.1)
    for _ in range(rounds):
        weight = inside * np.exp(x @ beta)
        shared = weight * steps * (counts / np.maximum(weight @ steps, 1e-300))[:, None]
        shares = weight / weight.sum(axis=0)
        centred = x - np.einsum("vt,vta->ta", shares, x)
        information = np.einsum("vt,vta,vtb->ab", shares * shared.sum(axis=0), centred, centred)
        beta, before = (
            beta + np.linalg.solve(information, np.einsum("vt,vta->a", shared, centred)),
            (beta, steps),
        )
        steps = shared.sum(axis=0) / (inside * np.exp(x @ beta)).sum(axis=0)
        if max(np.abs(beta - before[0]).max(), np.abs(steps - before[1]).max()) < 1e-13:
            return beta
    raise AssertionError("EM did not converge")


def em_panel_frailty(design, rounds=50_000):
    _, inside = interval_matrix(design)
    followed = np.array([inside[design.subject == i].any(axis=0) for i in range(design.n)])
    counts, steps = (
        design.response[:, 0] * design.weights[design.subject],
        np.full(inside.shape[1], 1 / inside.shape[1]),
    )
    totals = np.bincount(design.subject, counts, design.n)
    for _ in range(rounds):
        seen = (counts / np.maximum(inside @ steps, 1e-300)) @ inside
        unseen = (totals / np.maximum(followed @ steps, 1e-300)) @ ~followed
        steps, before = steps * (seen + unseen) / (steps @ (seen + unseen)), steps
        if np.abs(steps - before).max() < 1e-14:
            break
    used = followed @ steps >= 0.005
    x, projected = (
        np.column_stack([np.ones(design.n), design.x - design.x.mean(axis=0)])[used],
        totals[used] / (followed @ steps)[used],
    )
    exposure = (design.weights * exposure_of(design)[:, 0])[used]
    return newton(lambda c: (projected - exposure * np.exp(x @ c)) @ x, x.shape[1])[1:]


def dense_panel_pseudo(design):
    """With the baseline from the max-min formula of isotonic regression."""
    case, stratum = design.weights[design.subject], design.stratum[design.subject]
    totals, exposure = running_totals(design) * case, case * exposure_of(design)[design.subject, 0]
    x = (design.x - design.x.mean(axis=0))[design.subject]

    def fitted(own, relative):
        position = np.unique(design.time[own], return_inverse=True)[1]
        top, bottom = (
            np.append(0, np.cumsum(np.bincount(position, values[own]))) for values in (totals, relative)
        )
        levels = [
            max(((top[k + 1 :] - top[a]) / (bottom[k + 1 :] - bottom[a])).min() for a in range(k + 1))
            for k in range(len(top) - 1)
        ]
        return np.array(levels)[position] * relative[own]

    def score(beta):
        strata = (stratum == each for each in np.unique(stratum))
        return sum((totals[own] - fitted(own, exposure * np.exp(x @ beta))) @ x[own] for own in strata)

    return newton(score, x.shape[1])

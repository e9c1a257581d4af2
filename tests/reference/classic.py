"""The classic estimators by their textbook algorithms, on subjects x times arrays."""

import numpy as np

from tests.reference.common import covariates_at, newton, on_grid, running_totals
from tests.reference.comparators import DenseRates, rates_of


def dense_recurrent_rate(design, case=None):
    return rates_of(design, 1.0, np.ones(design.n) if case is None else case)


def dense_recurrent_mean(design, case=None):
    case, end, died = np.ones(design.n) if case is None else case, design.followup, design.died

    def still_followed(t):
        steps = [
            1 - case[(end == u) & ~died].sum() / case[(end > u) | ((end == u) & ~died)].sum()
            for u in np.unique(end[~died & (end < t)])
        ]
        return np.prod(steps)

    times = np.unique(design.time)
    now, at_exit = np.array([still_followed(t) for t in times]), np.array([still_followed(t) for t in end])
    at_risk = np.where(end[:, None] >= times, 1.0, died[:, None] * now / at_exit[:, None])
    return DenseRates(covariates_at(design, times), at_risk, on_grid(design, times, 1.0), case)


def interval_matrix(design):
    """Which visit times lie in the stretch that each visit ends."""
    times = np.unique(design.time)
    previous = [
        design.time[(design.subject == i) & (design.time < t)].max(initial=0)
        for i, t in zip(design.subject, design.time)
    ]
    return times, (times > np.array(previous)[:, None]) & (times <= design.time[:, None])


def em_panel_rate(design, rounds=20_000):
    """Plain EM: share each count among its times, then take a Newton step in the complete-data likelihood."""
    times, inside = interval_matrix(design)
    x, counts = covariates_at(design, times)[design.subject] - design.x.mean(axis=0), design.response[:, 0]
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
    counts, steps = design.response[:, 0], np.full(inside.shape[1], 1 / inside.shape[1])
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
    return newton(lambda c: (projected - np.exp(x @ c)) @ x, x.shape[1])[1:]


def dense_panel_pseudo(design):
    """With the baseline from the max-min formula of isotonic regression."""
    times, totals = np.unique(design.time), running_totals(design)
    x, position = (
        (design.x - design.x.mean(axis=0))[design.subject],
        np.searchsorted(np.unique(design.time), design.time),
    )

    def score(beta):
        top, bottom = (
            np.append(0, np.cumsum(np.bincount(position, values))) for values in (totals, np.exp(x @ beta))
        )
        levels = [
            max(((top[k + 1 :] - top[a]) / (bottom[k + 1 :] - bottom[a])).min() for a in range(k + 1))
            for k in range(len(times))
        ]
        return (totals - np.array(levels)[position] * np.exp(x @ beta)) @ x

    return newton(score, x.shape[1])

"""Curves, burden, the test of equal curves and the checks of visits, from their definitions.

`subjects` has the columns id, end and died, and is in order of id. Records have id and t, in order of both.
"""

import numpy as np
import pandas as pd
from scipy import stats


def influence(quantity, weights):
    """Each subject's weight times the derivative in it, by a complex step."""
    return np.array([quantity(weights * (1 + 1e-20j * row)).imag / 1e-20 for row in np.eye(len(weights))])


def burden(subjects, events, weights, horizon, *, with_death=True):
    """Ghosh and Lin's mean count, the area under it, the time alive and the rate while alive."""
    end, died = subjects.end.to_numpy(), subjects.died.to_numpy() & with_death
    alive, count, area, lived, before = 1.0, 0.0, 0.0, 0.0, 0.0
    for t in sorted(time for time in {*events.t, *end, horizon} if time <= horizon):
        at_risk = weights[end >= t].sum()
        step = alive * weights[subjects.id.searchsorted(events.id[events.t == t])].sum() / at_risk
        count, area, lived = count + step, area + step * (horizon - t), lived + alive * (t - before)
        alive, before = alive * (1 - weights[died & (end == t)].sum() / at_risk), t
    return np.array([count, area, lived, count / lived])


def kaplan_meier(start, stop, died, t):
    """With Greenwood's variance, and 95% limits on the log(-log) scale."""
    survival, greenwood = 1.0, 0.0
    for time in np.unique(stop[died & (stop <= t)]):
        n, d = ((start < time) & (time <= stop)).sum(), (died & (stop == time)).sum()
        survival, greenwood = survival * (1 - d / n), greenwood + d / (n * (n - d))
    power = np.exp(stats.norm.ppf(0.975) * np.sqrt(greenwood) / -np.log(survival))
    return survival, survival**power, survival ** (1 / power)


def isotonic(visits, weights):
    """The max-min formula, at each visit, for the running totals in the column `total`."""
    times, t, total = np.unique(visits.t), visits.t.to_numpy(), visits.total.to_numpy()

    def mean(low, high):
        inside = (low <= t) & (t <= high)
        return np.average(total[inside], weights=weights[inside])

    curve = [
        max(min(mean(low, high) for high in times[times >= s]) for low in times[times <= s]) for s in times
    ]
    return np.array(curve)[np.searchsorted(times, t)]


def equal_curves(visits, groups, weights, units):
    """Each visit's group is centred among the visits at which the pooled curve has the same value."""
    fitted, x = isotonic(visits, weights), pd.get_dummies(groups, drop_first=True).to_numpy(float)
    blocks = np.isclose(fitted[:, None], fitted, rtol=1e-12) * weights
    scores = (x - blocks @ x / blocks.sum(axis=1)[:, None]) * (weights * (visits.total.to_numpy() - fitted))[
        :, None
    ]
    scores = pd.DataFrame(scores).groupby(np.asarray(units)).sum().to_numpy()
    statistic = scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
    return statistic, stats.chi2.sf(statistic, x.shape[1]), x.shape[1]


def cox(x, weights, at_risk, who):
    """Relative rates and Breslow's steps. `at_risk` is events by subjects, and `who` had each event."""
    beta = np.zeros(x.shape[1])
    for _ in range(12):
        risk = at_risk * weights * np.exp(x @ beta)
        shares = risk / risk.sum(axis=1)[:, None]
        means, own = shares @ x, weights[who]
        information = x.T * (own @ shares) @ x - means.T * own @ means
        beta = beta + np.linalg.solve(information, own @ (x[who] - means))
    return np.exp(x @ beta), weights[who] / (at_risk @ (weights * np.exp(x @ beta)))


def mean_model(t, previous, y, x, weights, offset, *, counted):
    """Its columns, residuals and working variances. Time enters as a broken line with six pieces."""
    knots = np.unique(np.quantile(t, np.linspace(0, 1, 7), method="nearest"))
    if not counted:
        columns = np.column_stack([x, *(np.interp(t, knots, hat) for hat in np.eye(len(knots)))])
        root = np.sqrt(weights)
        coefficients = np.linalg.lstsq(columns * root[:, None], (y - offset) * root, rcond=1e-10)[0]
        return columns, y - offset - columns @ coefficients, np.ones(len(y))
    knots[0] = 0

    def area(hat, low, high):
        points = np.unique(np.clip(knots, low, high))
        heights = np.interp(points, knots, hat)
        return np.diff(points) @ (heights[1:] + heights[:-1]) / 2

    areas = np.array([[area(hat, *ends) for hat in np.eye(len(knots))] for ends in zip(previous, t)])
    padded, rates = y + 1e-6 * y.mean(), np.ones(len(knots))
    for _ in range(25):
        rates = rates * ((weights * padded / (areas @ rates)) @ areas) / (weights @ areas)
    columns = np.column_stack([x, areas * rates / (areas @ rates)[:, None]])
    mean = areas @ rates * np.exp(offset)
    for _ in range(30):
        root = np.sqrt(weights * mean)
        step = np.linalg.lstsq(columns * root[:, None], (padded - mean) / mean * root, rcond=1e-10)[0]
        mean = mean * np.exp(columns @ step)
    return columns, y - mean, mean


def checks(subjects, records, x, weights, units, *, counted, offset=None, strata=None):
    """The estimate and p-value of each of the three checks, for the records' column `y`."""
    who, t, y = subjects.id.searchsorted(records.id), records.t.to_numpy(), records.y.to_numpy(float)
    end, died, w = subjects.end.to_numpy(), subjects.died.to_numpy(), weights[who]
    strata = np.zeros(len(end), dtype=int) if strata is None else strata
    mine = who == np.arange(len(end))[:, None]
    previous = records.groupby("id").t.shift(fill_value=0).to_numpy()
    following = records.groupby("id").t.shift(-1).fillna(np.inf).to_numpy()
    is_last, terms = np.isinf(following), np.column_stack([x, np.eye(strata.max() + 1)[strata]])
    shift = np.zeros(len(t)) if offset is None else offset[who]
    columns, residual, variance = mean_model(t, previous, y, terms[who], w, shift, counted=counted)

    def score(loadings):
        root = np.sqrt(w * variance)
        projected = (
            loadings - columns @ np.linalg.lstsq(columns * root[:, None], loadings * root, rcond=1e-10)[0]
        )
        shares = pd.Series(mine @ (projected * residual * w)).groupby(np.asarray(units)).sum()
        return shares.sum(), stats.ttest_1samp(shares, 0).pvalue

    def per_sd(total, covariate, expected):
        return total / (w @ expected) / np.sqrt(np.cov(covariate, aweights=w * expected, ddof=0))

    def expected_events(times, subject):
        """Of each subject, at each of the times."""
        at_risk = (times[:, None] <= end) & (strata[subject][:, None] == strata)
        relative, steps = cox(x, weights, at_risk, subject)
        return relative[:, None] * at_risk.T * steps

    visits = t[t > 0]
    of_visits = expected_events(visits, who[t > 0])
    expected = (of_visits[who] * ((t[:, None] < visits) & (visits <= following[:, None]))).sum(axis=1)
    scale = 1 / np.sqrt(variance + variance.mean()) if counted else 1.0
    total, p_next = score((~is_last - expected) * scale)
    next_visit = per_sd(total, residual * scale, expected)

    excess = (mine @ (t > 0).astype(float) - of_visits.sum(axis=1)) / np.sqrt(1 + of_visits.sum(axis=1))
    shrunk, seen = mine @ residual / (1 + mine @ variance), mine.any(axis=1)
    total, p_often = score((excess / (1 + mine @ variance))[who])
    sizes = [np.sqrt(weights[seen] @ (own[seen] - own[seen].mean()) ** 2) for own in (excess, shrunk)]
    often = total / np.prod(sizes)

    deaths = end[died]
    of_deaths = expected_events(deaths, np.flatnonzero(died))[who]
    expected = (of_deaths * ((t[:, None] <= deaths) & (deaths < following[:, None]))).sum(axis=1)
    so_far = (who[:, None] == who) & (t[:, None] >= t)
    total, p_death = score(((died[who] & is_last) - expected) / (1 + so_far @ variance) @ so_far)
    death = per_sd(total, so_far @ residual / (1 + so_far @ variance), expected)
    return np.array([[next_visit, p_next], [often, p_often], [death, p_death]])

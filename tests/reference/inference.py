"""The small-sample adjustment, as docs/inference.md states it, and score tests on subjects x times arrays."""

import numpy as np
from scipy import stats

from tests.reference.common import columns_of, covariates_at, followed, on_grid


def adjustment(u, h):
    """From each unit's influence and leverage on one estimate: the factor on its standard error, and its df."""
    n = len(u)
    c = [own**2 / (1 - min(max(share, 0), 0.75)) ** 2 for own, share in zip(u, h)]
    variance = sum((own - sum(c) / n) ** 2 for own in c) / n
    return (sum(c) / sum(own**2 for own in u)) ** 0.5, max(min(2 * sum(c) ** 2 / (n * variance), n - 1), 1)


def limits_and_p(estimate, se, factor, df, level=0.95):
    margin = stats.t.ppf((1 + level) / 2, df) * factor * se
    return [estimate - margin, estimate + margin, 2 * stats.t.sf(abs(estimate) / (factor * se), df)]


def joint_test(estimate, covariance, factors, dfs):
    """The plain chi-square, and the p-value from F."""
    scaled, rank = covariance * np.outer(factors, factors), len(estimate)
    ratio = estimate @ np.linalg.inv(scaled) @ estimate / rank
    return estimate @ np.linalg.inv(covariance) @ estimate, stats.f.sf(ratio, rank, stats.hmean(dfs))


def kish(values):
    return np.sum(values) ** 2 / np.sum(np.square(values))


def trend(at_risk, marks):
    """One minus the Kaplan-Meier curve just before each time."""
    return 1 - np.append(1, np.cumprod(1 - marks.sum(axis=0) / at_risk.sum(axis=0))[:-1])


def added_score(x, added, at_risk, marks, beta, cluster=None):
    """Of the terms `added` at zero, in a Cox-type model of x: the efficient score, its usual and robust variances."""
    both, p = np.concatenate([x, added], axis=2), x.shape[2]
    weight = at_risk * np.exp(x @ beta)
    shares = weight / weight.sum(axis=0)
    centred = both - np.einsum("it,ita->ta", shares, both)
    information = np.einsum("it,ita,itb->ab", shares * marks.sum(axis=0), centred, centred)
    scores = np.einsum("it,ita->ia", marks - shares * marks.sum(axis=0), centred)
    carried = np.linalg.solve(information[:p, :p], information[:p, p:])
    efficient = scores[:, p:] - scores[:, :p] @ carried
    if cluster is not None:
        efficient = np.array([efficient[cluster == own].sum(axis=0) for own in np.unique(cluster)])
    return efficient.sum(axis=0), information[p:, p:] - information[p:, :p] @ carried, efficient.T @ efficient


def chi_square(score, variance, chosen):
    statistic = score[chosen] @ np.linalg.solve(variance[np.ix_(chosen, chosen)], score[chosen])
    return [statistic, len(chosen), stats.chi2.sf(statistic, len(chosen))]


def rate_trend_score(design, beta):
    """For the visits or events of a design without strata."""
    times, member = columns_of(design)
    case, x = design.weights[:, None], covariates_at(design, times)
    at_risk, marks = case * followed(design, times), case * on_grid(design, times, 1.0, member)
    return added_score(x, x * trend(at_risk, marks)[:, None], at_risk, marks, beta, design.cluster)

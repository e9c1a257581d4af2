"""The trial models' likelihoods and equations, from tables and with no shortcuts."""

import numpy as np
from scipy import special, stats

from tests.reference.common import newton


def negative_binomial_loglik(parameters, x, y, exposure):
    """Each subject's, at b and log theta."""
    mean, size = exposure * np.exp(x @ parameters[:-1]), np.exp(-parameters[-1])
    return stats.nbinom.logpmf(y, size, size / (size + mean))


def event_order(subjects, events, names, clock, most, case, by_event=False):
    rows = []
    for subject, weight in zip(subjects.itertuples(), case):
        times = [getattr(subject, "entry", 0.0)]
        times += sorted(t for t in events.t[events.id == subject.id] if t > times[0])
        for k, (start, stop) in list(enumerate(zip(times, [*times[1:], subject.end])))[:most]:
            x, origin = [getattr(subject, name) for name in names], start * (clock == "gap")
            x = np.kron(x, np.eye(most)[k]) if by_event else x
            rows.append((start - origin, stop - origin, k + 1 < len(times), f"{subject.site}{k}", weight, x))
    start, stop, event, stratum, weight, x = map(np.array, zip(*rows))
    at_risk = (start < stop[event, None]) & (stop[event, None] <= stop) & (stratum == stratum[event, None])

    def score(b):
        risk = at_risk * weight * np.exp(x @ b)
        return weight[event] @ (x[event] - risk @ x / risk.sum(axis=1)[:, None])

    return newton(score, x.shape[1])


class DenseJointFrailty:
    """Parameters are b, e, log theta, alpha, and the logs of the jumps. x and w are subjects by times by terms."""

    v = np.arange(-60, 6, 0.05)

    def __init__(self, counts, deaths, at_risk, at_risk_of_death, x, w):
        self.processes = ((counts, at_risk, x), (deaths, at_risk_of_death, w))
        self.edges = np.cumsum([x.shape[2], w.shape[2], 1, 1, counts.shape[1]])

    def loglik(self, parameters):
        """Each subject's."""
        b, e, log_theta, alpha, log_r, log_h = np.split(parameters, self.edges)
        total, sizes, sums = 0.0, [], []
        for (counts, at_risk, x), coefficients, jumps in zip(self.processes, (b, e), (log_r, log_h)):
            logs = x @ coefficients + jumps
            total = total + (counts * logs).sum(axis=1)
            sizes.append(counts.sum(axis=1)[:, None])
            sums.append((at_risk * np.exp(logs)).sum(axis=1)[:, None])
        u, theta = np.exp(self.v), np.exp(log_theta)
        density = stats.gamma.logpdf(u, 1 / theta, scale=theta) + self.v
        logs = (sizes[0] + alpha * sizes[1]) * self.v - sums[0] * u - sums[1] * u**alpha + density
        return total + special.logsumexp(logs, axis=1) + np.log(0.05)


def derivatives(function, at, step=1e-4):
    """Central differences, with the parameter as the last axis."""
    return np.stack(
        [(function(at + step * row) - function(at - step * row)) / (2 * step) for row in np.eye(len(at))],
        axis=-1,
    )

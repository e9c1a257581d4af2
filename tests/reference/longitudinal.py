"""Sun, Park, Sun and Zhao (2005), transcribed with subjects x times arrays."""

import numpy as np

from tests.reference.common import columns_of, covariates_at, cumulated, followed, newton, on_grid


class DenseLongitudinal:
    """With `case`, subjects count that many times; Ybar - theta'Qbar then keeps its unweighted form."""

    def __init__(self, design, history=(), at_risk_weight=False, case=None, terms_at=None):
        self.case = design.weights * (1 if case is None else case)
        t, member = columns_of(design)
        self.times, self.at_risk = t, followed(design, t) * member
        self.w = design.weights @ followed(design, t) if at_risk_weight else np.ones(len(t))
        self.dn, self.y = on_grid(design, t, 1.0, member), on_grid(design, t, design.response[:, 0], member)
        every, columns = covariates_at(design, t), design.formula_columns
        self.x = every[:, :, columns.get("visits", columns["response"])]
        of_response = every[:, :, columns["response"]] if terms_at is None else terms_at(t)
        peers = (design.stratum[:, None] == design.stratum[design.subject]) * design.weights[design.subject]
        self.nearest = np.outer(peers @ design.response[:, 0] / peers.sum(axis=1), np.ones(len(t)))
        h = np.zeros((design.n, len(t), len(history)))
        for i in range(design.n):
            own = design.time[design.subject == i]
            for k, now in enumerate(t):
                earlier = own[own < now]
                values = {
                    "visits_before": len(earlier),
                    "visits_within(1.5)": (earlier > now - 1.5).sum(),
                    "time_since_visit": now - earlier.max(initial=design.entry[i]),
                }
                h[i, k] = [values[term] for term in history]
                if len(own):
                    self.nearest[i, k] = design.response[design.subject == i, 0][np.argmin(np.abs(own - now))]
        self.q_raw = np.concatenate([of_response, h], axis=2)
        self.gamma = newton(self.visit_score, self.x.shape[2])
        self.pi = self.shares(self.gamma, self.case)
        self.q = self.q_raw - self.mean(self.q_raw, self.pi)
        plain = self.shares(self.gamma, design.weights)
        self.q_plain = self.q_raw - self.mean(self.q_raw, plain)
        self.y_centred = self.y - (plain * self.nearest).sum(axis=0)
        counted = self.case[:, None] * self.w * self.dn
        self.d = np.einsum("it,ita,itb->ab", counted, self.q, self.q_plain)
        self.theta = np.linalg.solve(self.d, np.einsum("it,ita->a", counted * self.y_centred, self.q))
        self.e = (self.y_centred - self.q_plain @ self.theta) * self.dn
        self.estimate = np.concatenate([self.theta, self.gamma])

    def shares(self, gamma, case):
        weight = case[:, None] * self.at_risk * np.exp((self.x - self.x.mean(axis=(0, 1))) @ gamma)
        return weight / weight.sum(axis=0)

    def mean(self, v, pi):
        return np.einsum("it,ita->ta", pi, v)

    def visit_score(self, gamma):
        return np.einsum(
            "it,ita->a",
            self.case[:, None] * self.dn,
            self.x - self.mean(self.x, self.shares(gamma, self.case)),
        )

    def covariance_with_x(self, v):
        return np.einsum(
            "it,ita,itb->tab", self.pi, v - self.mean(v, self.pi), self.x - self.mean(self.x, self.pi)
        )

    def influence(self):
        d, total = self.dn.sum(axis=0), self.e.sum(axis=0)
        omega = np.einsum("t,tab->ab", d, self.covariance_with_x(self.x))
        u = np.einsum("ita,it->ia", self.x - self.mean(self.x, self.pi), self.dn - self.pi * d)
        s = np.einsum("t,ita,it->ia", self.w, self.q, self.e - self.pi * total)
        of_q = self.covariance_with_x(self.q_raw)
        of_residual = self.covariance_with_x(self.nearest[:, :, None])[:, 0] - np.einsum(
            "a,tab->tb", self.theta, of_q
        )
        p = np.einsum("t,tab->ab", self.w * total, of_q) + np.einsum(
            "t,ita,it,tb->ab", self.w, self.q, self.dn, of_residual
        )
        gamma = u @ np.linalg.inv(omega)
        return np.hstack([(s - gamma @ p.T) @ np.linalg.inv(self.d), gamma])

    def residual_path(self, h):
        """h has a value for each subject and time."""
        e = self.case[:, None] * self.e
        return cumulated((h * (e - self.pi * e.sum(axis=0))).sum(axis=0), self.times)

"""Zhou et al. (2017), transcribed with an n x n comparison matrix at every visit time."""

import numpy as np

from tests.reference.common import exposure_of, newton, running_totals


class DenseCox:
    """Breslow's fit, from subjects x death-times arrays."""

    def __init__(self, x, design):
        followup, died, self.x = design.followup, design.died, x
        self.times, stratum = np.unique(np.column_stack([followup, design.baseline_of])[died], axis=0).T
        self.member = design.baseline_of[:, None] == stratum
        counted = self.member * design.weights[:, None]
        self.at_risk = (followup[:, None] >= self.times) * counted
        self.deaths = (died[:, None] & (followup[:, None] == self.times)) * counted
        self.eta = newton(self.score, x.shape[1]) if died.any() and x.shape[1] else np.zeros(x.shape[1])
        weight = self.at_risk * np.exp(x @ self.eta)[:, None]
        self.s0 = weight.sum(axis=0)
        self.xbar = weight.T @ x / self.s0[:, None]
        self.jumps = self.deaths.sum(axis=0) / self.s0
        self.martingale = self.deaths - weight * self.jumps
        self.centred = x[:, None, :] - self.xbar
        self.information = np.einsum("it,ita,itb->ab", weight * self.jumps, self.centred, self.centred)

    def score(self, eta):
        weight = self.at_risk * np.exp(self.x @ eta)[:, None]
        xbar = weight.T @ self.x / weight.sum(axis=0)[:, None]
        return np.einsum("it,ita->a", self.deaths, self.x[:, None, :] - xbar)

    def changes(self, z):
        """eta* - eta, and the jumps of L* - L."""
        if not len(self.times):
            return np.zeros_like(self.eta), self.jumps
        eta = np.linalg.solve(self.information, np.einsum("i,it,ita->a", z, self.martingale, self.centred))
        return eta, z @ self.martingale / self.s0 - self.xbar @ eta * self.jumps

    def cumulative(self, jumps, t):
        """In each subject's stratum, at one time or at each one's own."""
        return np.cumsum(
            np.column_stack(
                [np.zeros(len(self.x)), self.member * jumps * (self.times <= np.reshape(t, (-1, 1)))]
            ),
            axis=1,
        )[:, -1]


class DenseJointPanel:
    is_linear = False  # an influence function, in the place of the paper's draws

    def __init__(self, design, *, published=False, weight=lambda t: 1.0, tau=np.inf):
        self.x = design.x - np.average(design.x, axis=0, weights=design.weights) * (not published)
        members = design.formula_columns
        own = members.get("visits", members["response"])
        self.every_x, self.x, self.terminal_x = (
            self.x,
            self.x[:, own],
            self.x[:, members.get("terminal", own)],
        )
        (self.n, self.p), self.same_baseline = self.x.shape, design.baseline_of[:, None] == design.baseline_of
        self.followup, self.died, self.published = design.followup, design.died, published
        self.times = np.unique(design.time[design.time <= tau])
        self.weight = np.array([weight(t) for t in self.times])
        self.visits, self.totals = np.zeros((2, len(self.times), self.n))
        for i, t in zip(design.subject, design.time):
            if t <= tau:
                k = np.searchsorted(self.times, t)
                self.visits[k, i] = design.weights[i]
                self.totals[k, i] = (
                    design.weights[i] * design.response[(design.subject == i) & (design.time <= t), 0].sum()
                )
        self.at_risk = self.followup >= self.times[:, None]
        self.cox = DenseCox(self.terminal_x, design)
        self.case, self.exposure = design.weights, exposure_of(design)[:, 0]
        self.peers = design.stratum[:, None] == design.stratum
        self.sets = self.comparison(self.cox.eta, self.cox.jumps)
        self.gamma = newton(lambda c: self.score(c, self.visits), self.p)
        self.fit_response(design)

    def fit_response(self, design):
        self.theta = newton(lambda c: self.score(c, self.totals), self.p)

    def is_counts(self, marks):
        return marks is self.totals

    def risks(self, eta):
        return np.array([np.exp(sum(row * eta)) for row in self.terminal_x])

    def comparison(self, eta, jumps):
        """Phi_j(t, X_i), indexed by t, i and j."""
        r = self.risks(eta)
        at_exit = np.maximum(self.cox.cumulative(jumps, self.followup), 0) * r
        sets = np.zeros((len(self.times), self.n, self.n), dtype=bool)
        for k, t in enumerate(self.times):
            now = np.maximum(self.cox.cumulative(jumps, t), 0)
            by_risk = self.same_baseline | ((now[None, :] == 0) & (now[:, None] == 0))
            is_lower = np.where(by_risk, r[None, :] <= r[:, None], (now * r)[None, :] < (now * r)[:, None])
            sets[k] = is_lower & (at_exit[None, :] >= (now * r)[:, None])
            if not self.published:
                sets[k] &= self.followup[None, :] >= t
            else:
                sets[k, now == 0] = True
        return sets & self.peers

    def pieces(self, coefficients, marks, sets=None):
        """w, and by t and i: the set's sum of w, X_i - Xbar_i and the rate."""
        sets = self.sets if sets is None else sets
        w = self.case * np.exp(self.x @ coefficients) * (self.exposure if self.is_counts(marks) else 1)
        total = sets @ w
        total[total == 0] = np.inf
        xbar = sets @ (w[:, None] * self.x) / total[:, :, None]
        return w, total, self.x - xbar, np.einsum("tij,tj->ti", sets, marks) / total

    def score(self, coefficients, marks):
        w, _, centred, rate = self.pieces(coefficients, marks)
        return np.einsum("t,ti,tia->a", self.weight, self.at_risk * (marks - w * rate), centred)

    def jacobian(self, coefficients, marks):
        steps = 1e-20j * np.eye(self.p)
        return np.column_stack([self.score(coefficients + step, marks).imag / 1e-20 for step in steps])

    def omegas(self, coefficients, marks, z, linear=False):
        """The integrands, by t and i, that the three Omegas share."""
        w, total, _, rate = self.pieces(coefficients, marks)
        first = z * (marks - w * rate)
        second = w * (rate * (self.sets @ (z * w)) - np.einsum("tij,tj->ti", self.sets, z * marks)) / total
        eta, jumps = self.cox.changes(z)
        if linear:
            third = -w * self.edge_derivative(w, total, rate, marks, eta, jumps)
        else:
            perturbed = self.comparison(self.cox.eta + eta, self.cox.jumps + jumps)
            third = w * (rate - self.pieces(coefficients, marks, perturbed)[3])
        return self.at_risk * (first + second + third)

    def edge_derivative(self, w, total, rate, marks, eta, jumps):
        """The first-order change in the rate, from the deaths in a band inside each set's edge."""
        if not self.died.any():
            return np.zeros_like(rate)
        r = self.risks(self.cox.eta)
        exits = self.cox.cumulative(self.cox.jumps, self.followup) * r
        deaths = [len((np.unique if self.is_linear else list)(exits[self.died & own])) for own in self.peers]
        window = 2 * np.maximum(deaths, 1) ** (-1 / 3)

        def log_change(t):
            hazard = self.cox.cumulative(self.cox.jumps, t)
            return self.cox.cumulative(jumps, t) / np.where(hazard > 0, hazard, 1) + self.terminal_x @ eta

        derivative = np.zeros_like(rate)
        for k, t in enumerate(self.times):
            band = self.sets[k] & self.died[None, :] & ((r[None, :] < r[:, None]) | ~self.same_baseline)
            band &= exits[None, :] < (self.cox.cumulative(self.cox.jumps, t) * r * np.exp(window))[:, None]
            shift = log_change(self.followup)[None, :] - log_change(t)[:, None]
            residual = marks[k][None, :] - w[None, :] * rate[k][:, None]
            derivative[k] = (band * shift * residual).sum(axis=1) / window / total[k]
        return derivative

    def through_means(self, terms, coefficients, marks, z):
        """The change in U from that in each set's mean of the terms, which are indexed by t, j and term."""
        w, total, _, rate = self.pieces(coefficients, marks)
        shares = self.sets * w / total[..., None]
        moved = (shares * z) @ terms - (shares @ z)[..., None] * (shares @ terms)
        return -np.einsum("ti,tia->a", self.at_risk * (marks - w * rate), moved)

    def change(self, coefficients, marks, z):
        centred = self.pieces(coefficients, marks)[2]
        omega = np.einsum(
            "t,ti,tia->a", self.weight, self.omegas(coefficients, marks, z, self.is_linear), centred
        )
        if self.is_linear:
            omega += self.through_means(self.x * self.weight[:, None, None], coefficients, marks, z)
        return -np.linalg.solve(self.jacobian(coefficients, marks), omega)

    def draw(self, z):
        """beta*, gamma* and, if anyone died, eta*."""
        gamma = self.gamma + self.change(self.gamma, self.visits, z)
        theta = self.theta + self.change(self.theta, self.totals, z)
        eta = [self.cox.eta + self.cox.changes(z)[0]] if self.died.any() else []
        return np.concatenate([theta - gamma, gamma, *eta])

    def residual_paths(self, h):
        """root n times F, for each row of h, which has a value per subject."""
        w, _, _, rate = self.pieces(self.theta, self.totals)
        return h @ np.cumsum(self.at_risk * (self.totals - w * rate), axis=0).T

    def null_paths(self, h, z):
        w, _, centred, rate = self.pieces(self.theta, self.totals)
        steps = self.omegas(self.theta, self.totals, z, linear=not self.published)
        steps -= self.at_risk * w * rate * (centred @ self.change(self.theta, self.totals, z))
        return h @ np.cumsum(steps, axis=0).T


class DenseEfficient(DenseJointPanel):
    """The efficient weights, step by step."""

    def __init__(self, design):
        super().__init__(design)
        beta = self.theta - self.gamma
        counts, case = running_totals(design), design.weights[design.subject]
        relative = (np.exp(self.x @ beta) * self.exposure)[design.subject]
        basis = np.column_stack([np.ones(len(counts)), np.log(design.time)])
        level, power = newton(lambda c: case * (counts - relative * np.exp(basis @ c)) @ basis, 2)
        means, trend = relative * np.exp(basis @ [level, power]), np.exp(level) * self.times[:, None] ** power
        weight = 1 / (1 + max(0, case @ ((counts - means) ** 2 - means) / (case @ means**2)) * trend)
        at_visits = weight[np.searchsorted(self.times, design.time), 0]
        rho = self.gamma / 2 + beta * (case @ at_visits) / case.sum()
        self.of_counts = weight * self.totals * np.exp(-self.x @ (self.theta - rho))
        self.of_visits = weight * trend * self.visits * np.exp(-self.x @ (self.gamma - rho))
        self.roots = [
            newton(lambda c, m=m: self.score(c, m), self.p) for m in (self.of_counts, self.of_visits)
        ]
        self.theta = self.theta + self.roots[0] - self.roots[1]

    def is_counts(self, marks):
        return marks is self.totals or marks is getattr(self, "of_counts", None)

    def change(self, coefficients, marks, z):
        if marks is not self.totals:
            return super().change(coefficients, marks, z)
        first, second = (
            self.change(root, m, z) for root, m in zip(self.roots, (self.of_counts, self.of_visits))
        )
        return self.change(self.gamma, self.visits, z) + first - second

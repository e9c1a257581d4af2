"""The additive frailty model by plain iteration on subjects x cells arrays."""

import itertools

import numpy as np

from tests.reference.common import covariate_integrals, covariates_at, on_grid


class DenseAdditiveFrailty:
    def __init__(self, design, frailty="shared", published=False, unit=None, case=None):
        self.frailty, self.published, self.unit = frailty, published, unit
        self.case = (design.weights * (1 if case is None else case))[:, None]
        self.t = t = np.unique(
            np.concatenate([design.time, design.followup, design.spell_start[design.spell_start > 0]])
        )
        self.h = np.diff(t, prepend=0)
        self.y = design.followup[:, None] >= t
        self.dnr, self.dnd = on_grid(design, t, 1.0), design.died[:, None] & (design.followup[:, None] == t)
        members = design.formula_columns
        z, x = covariates_at(design, t), covariate_integrals(design, t)
        rate, hazard = members["response"], members.get("terminal", members["response"])
        self.zr, self.xr, self.zd, self.xd = z[:, :, rate], x[:, :, rate], z[:, :, hazard], x[:, :, hazard]
        self.theta, self.alpha, self.ld = 0.0, np.zeros(len(hazard)), np.zeros((2, len(t)))
        for _ in range(2000):
            before = np.concatenate([[self.theta], self.alpha, self.ld.ravel()])
            self.round()
            if np.abs(before - np.concatenate([[self.theta], self.alpha, self.ld.ravel()])).max() < 1e-12:
                break
        else:
            raise AssertionError("the dense iteration did not converge")
        self.estimate = np.concatenate([self.beta, self.alpha, [] if frailty == "none" else [self.theta]])

    def round(self):
        theta, at_end = self.theta, self.xd @ self.alpha
        left = self.ld[0] + at_end
        previous = np.hstack([np.zeros((len(left), 1)), (self.ld[1] + at_end)[:, :-1]])
        psi, psi_middle = (self.y / np.where(self.y, 1 + theta * h, 1) for h in (left, (previous + left) / 2))
        w, m, explained = psi, psi_middle, np.zeros_like(psi)
        if self.frailty == "negative":
            w, m = (self.y * (1 + theta * h) / (1 - theta) for h in (left, (previous + left) / 2))
        elif self.frailty == "additive":
            w, m, explained = self.y * 1.0, self.y * 1.0, psi_middle * self.h / self.unit
        self.beta, self.lr, self.dm = self.process(self.zr, self.dnr, w, m, explained)
        self.alpha, self.ld, _ = self.process(self.zd, self.dnd, psi, psi_middle, 0 * psi)
        if self.frailty != "none":
            self.theta = self.next_theta(w, psi)

    def process(self, z, dn, w, m, explained):
        dn, w, m, explained = (self.case * values for values in (dn, w, m, explained))
        zw, zm = (np.einsum("ik,ika->ka", v, z) / v.sum(axis=0)[:, None] for v in (w, m))
        a = np.einsum("ik,ika,ikb->ab", m * self.h, z - zm, z - zm)
        coefficients = np.linalg.solve(
            a, np.einsum("ika,ik->a", z - zw, dn) - np.einsum("ika,ik->a", z - zm, explained)
        )
        jumps = dn.sum(axis=0) / w.sum(axis=0)
        drift = -self.h * (zm @ coefficients) - explained.sum(axis=0) / m.sum(axis=0)
        after = np.cumsum(jumps + drift)
        return (
            coefficients,
            np.array([after - jumps, after]),
            dn - w * jumps - m * (drift + self.h * (z @ coefficients)) - explained,
        )

    def next_theta(self, w, psi):
        omega = w * (self.lr[int(self.published)] + self.xr @ self.beta)
        if self.frailty == "additive":
            omega = omega + self.t * psi / self.unit
        counts = self.case * (np.cumsum(self.dnr, axis=1) - (0 if self.published else self.dnr))
        omega, psi = omega * self.case, psi * self.case
        observed = expected = scale = 0.0
        for k in np.flatnonzero(self.dnd.any(axis=0)):
            dying, staying = self.dnd[:, k], self.y[:, k] & ~self.dnd[:, k]
            had = staying & (counts[:, k] > 0)
            nothing_yet = not had.any() and not counts[dying, k].any()
            if not staying.any() or not (self.published or omega[staying, k].sum() > 0 or nothing_yet):
                continue
            if self.published:
                q = self.case[had, 0] @ (counts[had, k] / omega[had, k]) / self.case[staying].sum()
            else:
                q = counts[had, k].sum() / omega[staying, k].sum() if had.any() else 0.0
            observed += counts[dying, k].sum()
            expected += q * omega[dying, k].sum()
            scale += self.t[k] * psi[dying, k].sum()
        if self.frailty == "additive":
            return (observed - expected) * self.unit / scale
        return observed / expected - 1 if self.frailty == "shared" else 1 - observed / expected


def additive_both_theta(design, beta, unit, periods=8):
    """Least squares over periods with equally many deaths, for fixed covariates and untied deaths."""
    from scipy import integrate, optimize

    end, linear = design.followup, design.x @ beta

    def excess(i):
        """The count just before death, less what those at risk then would have had with this subject's covariates."""
        t = end[i]
        counts = np.bincount(design.subject[design.time < t], minlength=design.n)
        return counts[i] - t * linear[i] - (counts - t * linear)[end >= t].mean()

    dead = sorted(np.flatnonzero(design.died), key=end.__getitem__)
    last = [int(np.ceil(len(dead) * k / periods)) for k in range(periods + 1)]
    residuals = [np.array([excess(i) for i in dead[a:b]]) for a, b in itertools.pairwise(last)]
    edges = [0.0, *(end[dead[k - 1]] for k in last[1:-1]), end.max()]
    grids = [np.linspace(a, b, 2001) for a, b in itertools.pairwise(edges)]
    at_risk = [(end[:, None] >= grid).sum(axis=0) for grid in grids]

    def misfit(theta):
        expected = (
            integrate.trapezoid(y * theta * (t / unit) / (1 + theta * t / unit) ** 2, t / unit)
            for t, y in zip(grids, at_risk)
        )
        return sum((own.sum() - mean) ** 2 / (own**2).sum() for own, mean in zip(residuals, expected))

    thetas = np.geomspace(1e-3, 100, 200)
    best = int(np.argmin([misfit(theta) for theta in thetas]))
    return optimize.minimize_scalar(misfit, bounds=thetas[[best - 1, best + 1]], options={"xatol": 1e-8}).x

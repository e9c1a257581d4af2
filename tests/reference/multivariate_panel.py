"""Li et al. (2015), transcribed with subjects x times arrays."""

import numpy as np

from tests.reference.common import (
    columns_of,
    covariate_integrals,
    covariates_at,
    cumulated,
    exposure_of,
    newton,
    on_grid,
    running_totals,
)


class DenseMultivariatePanel:
    def __init__(self, design, column=slice(None), at_risk_weight=False, case=None):
        self.case = (design.weights * (1 if case is None else case))[:, None]
        t, self.member = columns_of(design)
        self.times = t
        self.w = (design.followup[:, None] >= t).mean(axis=0) if at_risk_weight else np.ones(len(t))
        self.dn, self.y = (
            on_grid(design, t, marks, self.member) for marks in (1.0, running_totals(design, column))
        )
        self.z = covariates_at(design, t)
        self.x = np.concatenate([self.z, -covariate_integrals(design, t)], axis=2)
        size = self.x.std(axis=(0, 1))
        self.eta = newton(lambda c: self.score(self.x, self.x @ (c / size), self.dn), len(size)) / size
        offset, p = self.x @ self.eta, self.z.shape[2]
        own = offset + np.log(exposure_of(design))
        self.beta = newton(lambda c: self.score(self.z, self.z @ c + own, self.w * self.y), p)
        self.p1, self.p2 = self.shares(offset), self.shares(own + self.z @ self.beta)
        self.m = (self.case * self.y).sum(axis=0)
        self.dm = self.case * self.y - self.p2 * self.m
        self.estimate = np.concatenate([self.beta, self.eta])

    def shares(self, exponent):
        weight = self.case * self.member * np.exp(exponent - exponent.max(axis=0))
        return weight / weight.sum(axis=0)

    def centre(self, v, shares):
        return v - np.einsum("it,ita->ta", shares, v)

    def score(self, v, exponent, marks):
        return np.einsum("it,ita->a", self.case * marks, self.centre(v, self.shares(exponent)))

    def influence(self):
        d, x, z = self.dn.sum(axis=0), self.centre(self.x, self.p1), self.centre(self.z, self.p2)
        omega = np.einsum("it,ita,itb->ab", self.p1 * d, x, x)
        eta = np.einsum("ita,it->ia", x, self.dn - self.p1 * d) @ np.linalg.inv(omega)
        a_beta = np.einsum("it,ita,itb->ab", self.p2 * self.w * self.m, z, z)
        a_eta = np.einsum("it,ita,itb->ab", self.p2 * self.w * self.m, z, self.x)
        v = np.einsum("ita,it->ia", z, self.w * self.dm)
        return np.hstack([(v - eta @ a_eta.T) @ np.linalg.inv(a_beta), eta])

    def residual_path(self, h):
        return cumulated((h * self.dm).sum(axis=0), self.times)

    def null_coefficients(self, h):
        """g_i(t, z), where h holds I_i at each time."""
        c = h - (self.p2 * h).sum(axis=0)
        phi = np.cumsum(
            np.einsum("it,ita->ta", self.m * self.p2 * c, np.concatenate([self.z, self.x], axis=2)), axis=0
        )
        return np.cumsum(c * self.dm, axis=1) - self.influence() @ phi.T

"""The joint model of a measurement, on the comparison matrices of `DenseJointPanel`."""

import numpy as np

from tests.reference.common import newton
from tests.reference.joint_panel import DenseJointPanel


class DenseJointLongitudinal(DenseJointPanel):
    is_linear = True

    def fit_response(self, design):
        columns, k = design.formula_columns["response"], np.searchsorted(self.times, design.time)
        factors = np.ones((len(self.times), len(design.terms)))
        if design.time_factors is not None:
            factors[k] = design.time_factors
        self.z = (factors[:, None, :] * design.x)[..., columns]  # by t, i and term
        y = np.zeros((len(self.times), self.n))
        y[k, design.subject] = design.response[:, 0]

        # c(t): the least-squares cubic, with a level for each stratum
        levels = np.broadcast_to(
            design.stratum[:, None] == np.unique(design.stratum), (*y.shape, design.n_strata)
        )
        powers = np.broadcast_to(self.times[:, None, None] ** np.arange(1, 4), (*y.shape, 3))
        basis, both = np.dstack([levels, powers]), np.dstack([y, self.z])
        root = np.sqrt(design.record_weights)[:, None]
        trend = (
            basis
            @ np.linalg.lstsq(basis[k, design.subject] * root, both[k, design.subject] * root, rcond=None)[0]
        )
        self.y, self.detrended_z = (both - trend)[..., 0], (both - trend)[..., 1:]
        self.beta = newton(lambda beta: self.response_score(beta, self.gamma), len(columns))

    def marks(self, beta):
        return self.visits * (self.y - self.detrended_z @ beta)

    def centred_z(self, gamma):
        w, total, _, _ = self.pieces(gamma, self.visits)
        return self.z - np.einsum("tij,tja->tia", self.sets, w[:, None] * self.z) / total[..., None]

    def martingale(self, beta, gamma):
        w, _, _, rate = self.pieces(gamma, self.marks(beta))
        return self.at_risk * (self.marks(beta) - w * rate)

    def response_score(self, beta, gamma):
        return np.einsum("ti,tia->a", self.martingale(beta, gamma), self.centred_z(gamma))

    def slope(self, function, beta_change, gamma_change):
        return function(self.beta + 1e-20j * beta_change, self.gamma + 1e-20j * gamma_change).imag / 1e-20

    def changes(self, z):
        """In beta and gamma."""
        gamma = self.change(self.gamma, self.visits, z)
        omegas = self.omegas(self.gamma, self.marks(self.beta), z, linear=True)
        score = np.einsum("ti,tia->a", omegas, self.centred_z(self.gamma))
        score += self.through_means(self.z, self.gamma, self.marks(self.beta), z)
        score += self.slope(self.response_score, 0 * self.beta, gamma)
        jacobian = np.column_stack(
            [self.slope(self.response_score, step, 0 * gamma) for step in np.eye(len(self.beta))]
        )
        return -np.linalg.solve(jacobian, score), gamma

    def draw(self, z):
        eta = [self.cox.eta + self.cox.changes(z)[0]] if self.died.any() else []
        return np.concatenate(
            [*(own + change for own, change in zip((self.beta, self.gamma), self.changes(z))), *eta]
        )

    def residual_paths(self, h):
        return h @ np.cumsum(self.martingale(self.beta, self.gamma), axis=0).T

    def null_paths(self, h, z):
        steps = self.omegas(self.gamma, self.marks(self.beta), z, linear=True)
        return h @ np.cumsum(steps + self.slope(self.martingale, *self.changes(z)), axis=0).T

    def with_case_weights(self, case):
        """beta and gamma when the weights are multiplied by `case`, with the sets and c(t) held fixed."""
        given = self.case, self.visits
        self.case, self.visits = self.case * case, self.visits * case
        gamma = newton(lambda c: self.score(c, self.visits), self.p)
        beta = newton(lambda beta: self.response_score(beta, gamma), len(self.beta))
        self.case, self.visits = given
        return np.concatenate([beta, gamma])

"""The proportional rates equation and the comparators, with subjects x times arrays."""

import numpy as np

from tests.reference.common import (
    columns_of,
    covariates_at,
    cumulated,
    exposure_of,
    followed,
    newton,
    on_grid,
    running_totals,
)


class DenseRates:
    """`at_risk` may hold weights other than 0 and 1."""

    def __init__(self, x, at_risk, marks, case, times):
        self.times = times
        self.x, self.at_risk, self.marks = (
            x - x.mean(axis=(0, 1)),
            case[:, None] * at_risk,
            case[:, None] * marks,
        )
        self.estimate = newton(lambda c: np.einsum("it,ita->a", self.residuals(c), self.x), x.shape[2])

    def residuals(self, coefficients):
        weight = self.at_risk * np.exp(self.x @ coefficients)
        return self.marks - weight / weight.sum(axis=0) * self.marks.sum(axis=0)

    def residual_path(self, h):
        return cumulated((h * self.residuals(self.estimate)).sum(axis=0), self.times)


def rates_of(design, marks, case, exposure=1.0):
    times, member = columns_of(design)
    at_risk = followed(design, times) * member * exposure
    return DenseRates(
        covariates_at(design, times), at_risk, on_grid(design, times, marks, member), case, times
    )


class DenseNaivePanel:
    def __init__(self, design, case=None):
        case = design.weights * (1 if case is None else case)
        gamma, response = (
            rates_of(design, 1.0, case).estimate,
            rates_of(design, running_totals(design), case, exposure_of(design)),
        )
        self.estimate = np.concatenate([response.estimate - gamma, gamma])
        self.residual_path = response.residual_path


class DenseSunWei:
    def __init__(self, design, case=None):
        self.case = case = design.weights * (1 if case is None else case)
        totals = on_grid(design, np.unique(design.time), running_totals(design)) / exposure_of(design)
        x, z = (
            design.x - case @ design.x / case.sum(),
            design.x - np.average(design.x, axis=0, weights=design.weights),
        )
        theta = newton(lambda c: (case * np.exp(-z @ c) * totals.sum(axis=1)) @ x, x.shape[1])
        gamma = rates_of(design, 1.0, case).estimate
        self.deflated = totals * np.exp(-z @ theta)[:, None]
        self.estimate = np.concatenate([theta - gamma, gamma])

    def residual_path(self, h):
        return np.cumsum(self.case @ (h * (self.deflated - self.case @ self.deflated / self.case.sum())))

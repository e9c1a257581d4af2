"""Estimating equations of the longitudinal model. Q = (X, H) and theta = (beta, alpha)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from pcmodels.design.design import Design
from pcmodels.fitting.estimator import Effects, Estimator, Quantity
from pcmodels.inference.residual_processes import CentredMarks
from pcmodels.inference.supremum import ResidualProcess
from pcmodels.models.longitudinal.history import (
    StepFunction,
    expected_history,
    history_steps,
    nearest_response,
)
from pcmodels.processes.rates import RateEquation, Rates
from pcmodels.processes.risk_sets import RiskSets
from pcmodels.processes.roots import require_regular
from pcmodels.processes.smoothing import bandwidth, local_linear
from pcmodels.processes.weights import Weight, time_weights
from pcmodels.runtime.arrays import Array, Arrays, last_of_group, sum_by


@dataclass(frozen=True, eq=False)
class Pieces:
    """A step function cut wherever the covariates change too, so that each piece is a row of a risk set."""

    risk: RiskSets
    spell: Array
    weighted: Array  # the value times exp(gamma'X)


class Options(Protocol):
    history: Sequence[str]
    weight: Weight


class LongitudinalEstimator(Estimator[Options]):
    stages = ("observation", "response")
    quantities: ClassVar[dict[str, Quantity]] = {
        "mean": Quantity("Mean response", "identity"),
        "baseline": Quantity("Mean response with all history terms at zero", "identity", shown=False),
    }

    def fit_observation(self) -> Arrays:
        return self.visit_equation.solve(self.design.terms, "observation").arrays()

    def fit_response(self) -> Arrays:
        weighted = self.centred * self.record_weight[:, None]
        centred_response = self.response - self.response_mean[self.position]
        return {"coefficients": self.inverse @ (weighted.T @ centred_response)}

    @cached_property
    def visits(self) -> Design:
        """A measurement at time 0 serves only as a nearest response."""
        at_entry = self.design.time == 0
        return self.design.keep_records(~at_entry) if at_entry.any() else self.design

    @cached_property
    def visit_equation(self) -> RateEquation:
        return RateEquation.of_records(self.visits)

    @cached_property
    def rates(self) -> Rates:
        return self.visit_equation.at(self.coefficients("observation"))

    @property
    def grid(self) -> Array:
        return self.visit_equation.risk.times

    @property
    def position(self) -> Array:
        return self.visit_equation.record_time

    @property
    def terms(self) -> list[str]:
        return [*self.design.terms, *self.settings.history]

    @cached_property
    def time_weight(self) -> Array:
        return time_weights(self.settings.weight, self.grid, self.design.followup)

    @cached_property
    def record_weight(self) -> Array:
        return np.asarray(self.time_weight[self.position])

    @cached_property
    def response(self) -> Array:
        return np.asarray(self.visits.response[:, 0] - self.design.response.mean())

    def pieces(self, steps: StepFunction) -> Pieces:
        design, spells = self.design, self.visit_equation.risk
        keys, values = steps.keys, steps.values
        spell = keys // steps.width
        if design.time_varying:
            spell_keys = design.spell_subject * steps.width + spells.first
            keys = np.union1d(keys, spell_keys)
            values, spell = steps.at(keys), np.searchsorted(spell_keys, keys, side="right") - 1
        first = keys % steps.width
        following = np.where(last_of_group(design.spell_subject[spell]), steps.width, np.roll(first, -1))
        stop = np.maximum(first, np.minimum(following, spells.stop[spell]))
        return Pieces(RiskSets(self.grid, first, stop), spell, values * self.rates.weight[spell])

    def mean_of(self, pieces: Pieces) -> Array:
        return np.asarray(pieces.risk.totals(pieces.weighted) / self.rates.total)

    def covariance_with_x(self, pieces: Pieces, mean: Array) -> Array:
        products = pieces.risk.totals(self.design.z[pieces.spell] * pieces.weighted[:, None])
        return np.asarray(products / self.rates.total[:, None] - mean[:, None] * self.rates.mean)

    @cached_property
    def nearest(self) -> Pieces:
        response = self.design.response[:, 0]
        return self.pieces(nearest_response(self.design, response - response.mean(), self.grid))

    @cached_property
    def response_mean(self) -> Array:
        return self.mean_of(self.nearest)

    @cached_property
    def history(self) -> tuple[list[Pieces], Array]:
        """Each term's pieces, and the terms' values at the visits."""
        pieces, at_visits = [], np.empty((len(self.position), len(self.settings.history)))
        for column, term in enumerate(self.settings.history):
            steps = history_steps(term, self.visits, self.position, self.grid)
            pieces.append(self.pieces(steps))
            at_visits[:, column] = steps.at(self.visits.subject * steps.width + self.position)
        return pieces, at_visits

    @cached_property
    def means(self) -> Array:
        """Qbar at each time."""
        return np.column_stack([self.rates.mean, *map(self.mean_of, self.history[0])])

    @cached_property
    def centred(self) -> Array:
        """Q - Qbar at each visit."""
        return np.asarray(
            np.hstack([self.visit_equation.record_x, self.history[1]]) - self.means[self.position]
        )

    @cached_property
    def inverse(self) -> Array:
        """The inverse of D."""
        matrix = (self.centred * self.record_weight[:, None]).T @ self.centred
        units = [self.grid[-1] if term == "time_since_visit" else 1.0 for term in self.settings.history]
        size = np.outer(*[np.concatenate([np.ones(len(self.design.terms)), units])] * 2)
        require_regular(matrix / size, self.terms, "response")
        return np.asarray(np.linalg.inv(matrix / size) / size)

    @cached_property
    def residual(self) -> Array:
        centred_response = self.response - self.response_mean[self.position]
        return np.asarray(centred_response - self.centred @ self.coefficients("response"))

    @cached_property
    def gradients(self) -> tuple[Array, Array]:
        """Minus the derivatives in gamma: of each time's residuals, and of the estimating function (P)."""
        rates, z, theta = self.rates, self.design.z, self.coefficients("response")
        p = z.shape[1]
        totals = self.time_weight * sum_by(self.position, self.residual, len(self.grid))
        linear = rates.mean_of(z * (z @ theta[:p])[:, None]) - rates.mean * (rates.mean @ theta[:p])[:, None]
        of_residual = self.covariance_with_x(self.nearest, self.response_mean) - linear
        rows = [self.residual_rates(self.time_weight).information]
        for column, pieces in enumerate(self.history[0], start=p):
            covariance = self.covariance_with_x(pieces, self.means[:, column])
            of_residual -= theta[column] * covariance
            rows.append((totals @ covariance)[None])
        imbalance = sum_by(self.position, self.centred, len(self.grid)) * self.time_weight[:, None]
        return of_residual, np.vstack(rows) + imbalance.T @ of_residual

    def residual_rates(self, time_weight: Array | None = None) -> Rates:
        return self.visit_equation.with_marks(self.residual, time_weight).at(self.rates.coefficients)

    @cached_property
    def theta_influence(self) -> Array:
        design, rates, subject = self.design, self.rates, self.visits.subject
        increments = self.time_weight * sum_by(self.position, self.residual, len(self.grid)) / rates.total
        own = [design.z * rates.exposure(increments)[:, None]]
        for pieces in self.history[0]:
            own.append(
                sum_by(pieces.spell, pieces.weighted * pieces.risk.integrals(increments), len(design.z))[
                    :, None
                ]
            )
        expected = design.by_subject(np.hstack(own) - rates.exposure(self.means * increments[:, None]))
        scores = (
            sum_by(subject, self.centred * (self.record_weight * self.residual)[:, None], design.n) - expected
        )
        return np.asarray((scores - rates.influence @ self.gradients[1].T) @ self.inverse)

    @property
    def theta_scale(self) -> Array:
        return np.append(self.design.scale, np.ones(len(self.settings.history)))

    def effects(self) -> list[Effects]:
        theta = self.coefficients("response") / self.theta_scale
        return [
            Effects(
                "response",
                self.terms,
                theta,
                "difference",
                "mean response" + ", given earlier visits" * bool(self.settings.history),
            ),
            self.effects_of("visits", self.coefficients("observation"), "visit rate"),
        ]

    @cached_property
    def influence(self) -> Array:
        return np.hstack([self.theta_influence / self.theta_scale, self.unscaled(self.rates.influence)])

    def leverage(self) -> Array:
        shares = self.centred * (self.centred @ self.inverse) * self.record_weight[:, None]
        return np.hstack([sum_by(self.visits.subject, shares, self.design.n), self.rates.leverage])

    def hypotheses(self) -> dict[str, list[int]]:
        p, size = len(self.design.terms), len(self.terms)
        both = {f"direct_and_indirect: {term}": [k, size + k] for k, term in enumerate(self.design.terms)}
        return {"history": list(range(p, size))} | both

    def residual_process(self) -> ResidualProcess:
        z = self.design.z
        return CentredMarks(
            self.residual_rates(),
            influence=np.hstack([self.theta_influence, self.rates.influence]),
            weight_gradient=np.hstack([np.zeros((len(z), len(self.terms))), z]),
            mark_gradient=-np.hstack([self.centred, self.gradients[0][self.position]]),
        )

    def observed_and_expected(self) -> tuple[Array, Array]:
        observed = sum_by(self.visits.subject, self.visits.response[:, 0], self.design.n)
        residuals, expected = self.residual_rates().observed_and_expected()
        return observed, observed - (residuals - expected)

    def curve(self, quantity: str, x: Array, times: Array) -> Array:
        """mu0(t) + beta'x, and for the marginal mean of equation (3) also alpha' E[H(t) | x]."""
        design, visits, history = self.design, self.visits, self.settings.history
        beta, alpha = np.split(self.coefficients("response"), [len(design.terms)])
        elapsed = np.outer(visits.time, [term == "time_since_visit" for term in history])
        partial = (
            visits.response[:, 0] - self.visit_equation.record_x @ beta - (self.history[1] + elapsed) @ alpha
        )
        z = design.standardise(x)
        curves = (
            local_linear(visits.time, partial, times, bandwidth(visits.time, design.n)) + (z @ beta)[:, None]
        )
        if quantity == "mean":
            rate = np.exp(z @ self.rates.coefficients)
            for term, coefficient in zip(history, alpha):
                curves += coefficient * expected_history(term, self.grid, self.rates.baseline, rate, times)
        return np.asarray(curves)

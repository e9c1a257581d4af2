"""What the classic panel count estimators share."""

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from pcmodels.design.profiles import Profiles
from pcmodels.fitting.abilities import Curves, Quantity, Residuals, Sandwich
from pcmodels.fitting.estimator import Effects
from pcmodels.fitting.model import Model
from pcmodels.inference.residual_processes import FittedResiduals
from pcmodels.runtime.arrays import Array, sum_by, summing_matrix


class PanelEstimator(Sandwich[Model], Residuals[Model], Curves[Model]):
    slow_baseline = True

    @property
    def beta(self) -> Array:
        return self.coefficients("response")

    def effects(self) -> list[Effects]:
        return [self.effects_of("response", self.beta, "mean cumulative count")]

    @abstractmethod
    def baseline(self, stratum: Array, times: Array) -> Array:
        """A row for each given stratum."""

    @abstractmethod
    def residual_process(self) -> FittedResiduals:
        """With beta first among its parameters."""

    @cached_property
    def influence(self) -> Array:
        process = self.residual_process()
        return self.unscaled(
            process.scores @ process.solve(np.eye(process.gradient.shape[1], len(self.beta)))
        )

    def relative(self, beta: Array) -> Array:
        """Each spell's relative rate, times its case weight."""
        design = self.design
        return np.asarray(
            np.exp(design.z @ beta + design.centred_offset) * design.weights[design.spell_subject]
        )

    def quantities(self) -> dict[str, Quantity]:
        return {"mean": Quantity("Mean cumulative count", "log", "visits")}

    def curve(self, quantity: str, profiles: Profiles, times: Array) -> Array:
        relative = self.design.relative_rates(profiles, self.beta)
        return profiles.accumulate(relative, partial(self.baseline, profiles.stratum), times)

    @abstractmethod
    def weighted_totals(self) -> tuple[Array, Array]:
        """Each subject's observed and expected total, times their case weight."""

    def observed_and_expected(self) -> tuple[Array, Array]:
        observed, expected = self.weighted_totals()
        return observed / self.design.weights, expected / self.design.weights

    def subject_sums(self, values: Array) -> Array:
        return sum_by(self.design.subject, values, self.design.n)

    def sparse_subject_sums(self, matrix: Any, factor: Array) -> Any:
        """Each subject's sum of the rows of a sparse matrix times `factor`."""
        return summing_matrix(self.design.subject, factor, self.design.n) @ matrix

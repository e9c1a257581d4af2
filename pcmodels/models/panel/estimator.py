"""What the classic panel count estimators share."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pcmodels.fitting.estimator import Effects, Estimator, Quantity
from pcmodels.fitting.model import Model
from pcmodels.inference.residual_processes import FittedResiduals
from pcmodels.runtime.arrays import Array, sum_by


class PanelEstimator(Estimator[Model]):
    quantities: ClassVar[dict[str, Quantity]] = {"mean": Quantity("Mean cumulative count", "log")}

    @property
    def beta(self) -> Array:
        return self.coefficients("response")

    def effects(self) -> list[Effects]:
        return [self.effects_of("response", self.beta, "mean cumulative count")]

    @abstractmethod
    def baseline(self, times: Array) -> Array: ...

    @abstractmethod
    def residual_process(self) -> FittedResiduals:
        """With beta first among its parameters."""

    @cached_property
    def influence(self) -> Array:
        return self.unscaled(self.residual_process().influence[:, : len(self.beta)])

    def curve(self, quantity: str, x: Array, times: Array) -> Array:
        return np.outer(np.exp(self.design.standardise(x) @ self.beta), self.baseline(times))

    def subject_sums(self, values: Array) -> Array:
        return sum_by(self.design.subject, values, self.design.n)

    def sparse_subject_sums(self, matrix: Any, factor: Array) -> Any:
        """Each subject's sum of the rows of a sparse matrix times `factor`."""
        from scipy import sparse

        design = self.design
        return (
            sparse.csr_array(
                (factor, (design.subject, np.arange(len(factor)))), shape=(design.n, len(factor))
            )
            @ matrix
        )

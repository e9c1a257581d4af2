"""What the joint panel count model offers beyond its equations: residuals, curves and cautions."""

from typing import ClassVar, Self

import numpy as np

from pcmodels.design.design import Design
from pcmodels.fitting.estimator import Quantity
from pcmodels.inference.supremum import ResidualProcess
from pcmodels.models.joint_panel.equations import JointEquations
from pcmodels.models.joint_panel.lack_of_fit import JointResiduals
from pcmodels.runtime.arrays import Array, sum_by

FAR_FROM_ZERO = 4.0  # standard deviations


class JointPanelEstimator(JointEquations):
    quantities: ClassVar[dict[str, Quantity]] = {"survival": Quantity("Survival", "survival")}
    product_cuts = True

    def residual_process(self) -> ResidualProcess:
        return JointResiduals(self)

    def observed_and_expected(self) -> tuple[Array, Array]:
        design, marks = self.design, self.design.running_totals[:, 0]
        expected = self.sets.by_subject(self.coefficients("response"), marks, np.eye(len(design.terms)))[2]
        return sum_by(design.subject, marks, design.n), expected

    def curve(self, quantity: str, x: Array, times: Array) -> Array:
        risk = np.exp(self.design.standardise(x) @ self.terminal.coefficients)
        return np.asarray(np.exp(-np.outer(risk, self.terminal.hazard[self.terminal.steps(times)])))

    def refit_for_curves(self, design: Design) -> Self:
        refitted = type(self)(self.settings, design)
        refitted.fit_stage("terminal")
        return refitted

    def cautions(self) -> list[str]:
        if self.settings.equations == "corrected":
            return []
        if not self.has_deaths:
            return [
                "With no terminal events the published equations keep subjects in the risk sets after "
                "their follow-up has ended, which can bias the estimates. Use `equations: corrected`."
            ]
        distant = np.abs(self.design.centre) > FAR_FROM_ZERO * self.design.scale
        return [
            f"The published resampling is unreliable when a covariate lies far from zero, as '{term}' does. "
            "Centre it, or use `equations: corrected`."
            for term in np.array(self.design.terms)[distant]
        ]

    def remarks(self) -> list[str]:
        remarks = []
        if not self.has_deaths:
            remarks.append("There are no terminal events, so the terminal process is not fitted.")
        if self.settings.tau is not None:
            remarks.append(f"Visits after time {self.settings.tau:g} (`tau`) are not used.")
        if self.settings.risk_levels is not None and self.sets.rounded:
            remarks.append(
                f"Terminal risks were rounded to {len(self.sets.levels.risk):,} levels (`risk_levels`)."
            )
        return remarks

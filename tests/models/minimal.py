"""A model written as docs/development.md describes, with no abilities. The contract tests take it with the others."""

from dataclasses import dataclass

import numpy as np

from pcmodels.fitting.estimator import Estimator
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import About
from pcmodels.processes.glm import solve_glm, with_intercept


class MinimalEstimator(Estimator):
    def fit_response(self):
        design = self.design
        totals, terms = (
            np.bincount(design.subject, design.response[:, 0], design.n),
            ["Intercept", *design.terms],
        )
        return solve_glm(
            "poisson", with_intercept(design.z), totals, design.weights, np.log(design.followup), terms
        ).arrays()

    def effects(self):
        return [self.effects_of("response", self.coefficients("response")[1:], "event rate")]


@dataclass(frozen=True)
class Minimal(Model):
    _about = About(
        name="minimal",
        title="Poisson regression of the totals",
        estimator=MinimalEstimator,
        response="event",
        question="How do the rates differ?",
        method="Totals were modelled by Poisson regression.",
        citation="",
    )

"""The three stages of the joint panel count model, and each subject's influence on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcmodels.design.design import Design
from pcmodels.errors import FitError
from pcmodels.fitting.abilities import ModelBased
from pcmodels.fitting.estimator import Effects, State
from pcmodels.models.joint_panel.earlier_formats import earlier_engines
from pcmodels.models.joint_panel.engines import Engine, Engines, Options, sets_of
from pcmodels.models.joint_panel.exact.sets import Rounding
from pcmodels.models.joint_panel.interface import Marks
from pcmodels.models.joint_panel.lattice.grid import Fineness
from pcmodels.models.joint_panel.lattice.sets import WORK_WORTH_THREADS
from pcmodels.models.joint_panel.strata import StratifiedSets, Stratum, strata_of
from pcmodels.processes.efficient import trend_and_weight
from pcmodels.processes.rates import RateEquation, Rates
from pcmodels.processes.roots import Root, find_root
from pcmodels.processes.weights import time_weights
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.runtime.progress import warn_if_long
from pcmodels.runtime.threads import map_in_threads, thread_count

ADVICE = "Set `risk_levels: auto` and `resamples: auto`, with `equations: corrected`."
SECONDS_PER_STEP = 5e-9


@dataclass(frozen=True, eq=False)
class SolvedEquation:
    """One equation at its root."""

    root: Array
    marks: Marks
    inverse: Array  # of A
    scores: Array  # each subject's coefficient in Omega1 + Omega2, and on the lattice in Omega3
    leverage: Array


class JointEquations(ModelBased[Options]):
    stages = ("terminal", "observation", "response")

    def __init__(self, settings: Options, design: Design, state: State | None = None) -> None:
        if settings.tau is not None:
            design = design.keep_records(design.time <= settings.tau)
        super().__init__(settings, design, state)
        self.published, self.has_deaths = settings.equations == "published", bool(design.died.any())
        self._sets: dict[Engine, StratifiedSets[Any]] = {}

    def fit_terminal(self) -> Arrays:
        if not self.has_deaths:
            return {"coefficients": np.zeros(len(self.design.terms)), "iterations": np.array(0)}
        design = self.design
        return design.once("cox root", lambda: self.death_equation.solve(design.terms, "terminal")).arrays()

    def fit_observation(self) -> Arrays:
        resamples, is_drawn = (
            self.settings.resamples,
            not self.is_linear and self.engines.errors == Rounding(),
        )
        sweeps = 25 + (resamples if is_drawn and resamples != "auto" else 0)
        warn_if_long(self.sets.work * sweeps * SECONDS_PER_STEP / thread_count(), "This fit", ADVICE)
        return self._solve(self.visit_marks, "observation").arrays() | {"engines": self.engines.stored()}

    def fit_response(self) -> Arrays:
        if not self.response_marks.values.any():
            raise FitError("The response fit has no events: every count that it uses is zero.")
        first = self._solve(self.response_marks, "response")
        if self.settings.weight != "efficient":
            return first.arrays()
        theta = first.coefficients
        rho, both = self.efficient_marks(theta)
        # The exact engine has threads of its own.
        size = self.sets.work * isinstance(self.engines.estimates, Fineness)
        counts, visits = map_in_threads(
            lambda marks: self._solve(marks, "response", rho), both, size=size, threshold=WORK_WORTH_THREADS
        )
        roots = np.array([counts.coefficients, visits.coefficients])
        improved = theta + roots[0] - roots[1]
        return counts.arrays() | {"coefficients": improved, "first": theta, "rho": rho, "roots": roots}

    def _solve(self, marks: Marks, stage: str, start: Array | None = None) -> Root:
        terms = self.design.terms
        is_costly = isinstance(self.engines.estimates, Rounding) and self.sets.work > 100_000
        if start is None and is_costly:  # then a cheap start saves sweeps
            plain = RateEquation.of_records(self.design).with_marks(marks.values / self.design.record_weights)
            start = (
                replace(plain, offset=0.0 if marks.offset is None else marks.offset)
                .solve(terms, stage)
                .coefficients
            )
        return find_root(self.sets.equation(marks), terms, stage, start)

    @cached_property
    def death_equation(self) -> RateEquation:
        return RateEquation.of_deaths(self.design)

    @cached_property
    def cox(self) -> Rates:
        eta = self.coefficients("terminal")
        return self.design.once(("cox", *eta), lambda: self.death_equation.at(eta))

    @cached_property
    def strata(self) -> list[Stratum]:
        return strata_of(self.design, self.cox)

    @property
    def is_of_earlier_format(self) -> bool:
        return "observation" in self.state and "engines" not in self.state["observation"]

    @cached_property
    def engines(self) -> Engines:
        if self.is_of_earlier_format:
            return earlier_engines(self.settings, self.design, self.strata)
        if "observation" in self.state:
            return Engines.from_stored(self.settings, self.state["observation"]["engines"])
        return Engines.chosen(self.settings, self.design.n, self.strata)

    @property
    def is_linear(self) -> bool:
        """Whether `influence` includes the part that goes through the Cox fit, so that no sets need be rebuilt."""
        return isinstance(self.engines.errors, Fineness)

    def sets_on(self, engine: Engine) -> StratifiedSets[Any]:
        if engine not in self._sets:
            self._sets[engine] = sets_of(self.cox, self.strata, engine, published=self.published)
        return self._sets[engine]

    @property
    def sets(self) -> StratifiedSets[Any]:
        return self.sets_on(self.engines.estimates)

    def marked(self, values: Array, *, counts: bool) -> Marks:
        """With the case weights, and for counts the offset."""
        design = self.design
        offset = None
        if design.case_weights is not None or (counts and design.offset is not None):
            offset = np.log(design.weights) + (design.centred_offset if counts else 0.0)
        return Marks(values * design.record_weights, offset)

    @cached_property
    def time_weight(self) -> Array:
        weight = self.settings.weight
        return time_weights("one" if weight == "efficient" else weight, self.design.time, self.design)

    @cached_property
    def visit_marks(self) -> Marks:
        """W dH."""
        return self.marked(self.time_weight, counts=False)

    @cached_property
    def response_marks(self) -> Marks:
        """Q N dH."""
        return self.marked(self.time_weight * self.design.running_totals[:, 0], counts=True)

    def efficient_marks(self, theta: Array, rho: Array | None = None) -> tuple[Array, tuple[Marks, Marks]]:
        """rho, and the marks of the counts and of the visits, each with its root near rho."""
        design, gamma = self.design, self.coefficients("observation")
        trend, weight = trend_and_weight(design, design.running_totals[:, 0], theta - gamma)
        if rho is None:
            # W is the Poisson share of a count's variance, and only that share shrinks as the mean grows.
            rho = gamma / 2 + np.average(weight, weights=design.record_weights) * (theta - gamma)
        of_counts, of_visits = (np.exp(design.z @ (rho - own))[design.subject] for own in (theta, gamma))
        return rho, (
            self.marked(weight * design.running_totals[:, 0] * of_counts, counts=True),
            self.marked(weight * trend * of_visits, counts=False),
        )

    def effects(self) -> list[Effects]:
        gamma, theta = self.coefficients("observation"), self.coefficients("response")
        every = [
            self.effects_of("response", theta - gamma, "mean cumulative count among survivors"),
            self.effects_of("visits", gamma, "visit rate"),
            self.effects_of("terminal", self.coefficients("terminal"), "hazard of the terminal event"),
        ]
        return every if self.has_deaths else every[:2]

    @cached_property
    def linearised(self) -> list[SolvedEquation]:
        return self.linearised_on(self.engines.errors)

    def linearised_on(self, engine: Engine) -> list[SolvedEquation]:
        """The visits' equation; then the response's, or the two efficient ones."""
        found, sets = self.state["response"], self.sets_on(engine)
        response = [(found["coefficients"], self.response_marks)]
        if "roots" in found:
            rho = found.get("rho", found["first"] / 2)  # a stored fit without one was solved at theta / 2
            response = list(zip(found["roots"], self.efficient_marks(found["first"], rho)[1]))
        parts: list[SolvedEquation] = []
        for root, marks in [(self.coefficients("observation"), self.visit_marks), *response]:
            inverse = np.linalg.inv(sets.equation(marks)(root)[1])
            shares = sets.by_subject(
                root, marks, inverse if len(parts) < 2 else None
            )  # only two have leverage
            parts.append(SolvedEquation(root, marks, inverse, shares.scores, shares.leverage))
        return parts

    @staticmethod
    def root_changes(parts: list[SolvedEquation], scores: list[Array] | None = None) -> tuple[Array, Array]:
        """From changes in the equations' scores to those in gamma and theta. The default is each subject's."""
        changes = [part.scores for part in parts] if scores is None else scores
        gamma, response, *visits = (own @ part.inverse.T for own, part in zip(changes, parts))
        return gamma, gamma + response - visits[0] if visits else response

    def in_table_order(self, gamma: Array, theta: Array, eta: Array) -> Array:
        return self.unscaled(theta - gamma, gamma, *([eta] if self.has_deaths else []))

    @cached_property
    def eta_influence(self) -> Array:
        return self.cox.influence if self.has_deaths else np.zeros_like(self.design.z)

    @cached_property
    def influence(self) -> Array:
        """The exact engine holds the comparison sets fixed."""
        return self.in_table_order(*self.root_changes(self.linearised), self.eta_influence)

    def leverage(self) -> Array:
        visits, response, *_ = self.linearised
        return np.hstack(
            [response.leverage, visits.leverage, *([self.cox.leverage] if self.has_deaths else [])]
        )

    def model_based(self) -> tuple[Array, Array] | None:
        if not self.has_deaths:
            return None
        scale = self.design.scale
        return 2 * len(scale) + np.arange(len(scale)), self.cox.inverse_information / np.outer(scale, scale)

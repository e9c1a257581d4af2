"""The three stages of the joint panel count model, and each subject's influence on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from pcmodels.design.design import Design
from pcmodels.errors import FitError
from pcmodels.fitting.abilities import ModelBased
from pcmodels.fitting.estimator import Effects, State
from pcmodels.models.joint_panel.comparison_sets import Marks, Rounding
from pcmodels.models.joint_panel.strata import StratifiedSets, Stratum, TerminalChanges, strata_of
from pcmodels.processes.efficient import trend_and_weight
from pcmodels.processes.rates import RateEquation, Rates
from pcmodels.processes.roots import Root, find_root
from pcmodels.processes.weights import Weight, time_weights
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.runtime.progress import warn_if_long
from pcmodels.runtime.threads import thread_count

ADVICE = "Set `risk_levels: auto` and `resamples: auto`, with `equations: corrected`."
SECONDS_PER_STEP = 5e-9
SAMPLE_PER_LEVEL = 6
# Patterns x (subjects + visits) x (terms + 2). An exact fit of this size takes about a minute on two cores.
MOST_EXACT_WORK = 1.4e10
AUTOMATIC = Rounding(risk_levels=384, epochs=4096)
# With `resamples: auto`, a study this large spends less on its standard errors, which need less detail than estimates.
LARGE = 1000  # subjects
PERTURBED_EPOCHS = 300
AUTOMATIC_SAMPLE, SAMPLE_OF_THE_LARGEST, LARGEST = 2048, 1024, 50_000
HAZARD_SUMMARIES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)  # shares of the deaths


@dataclass(frozen=True, eq=False)
class SolvedEquation:
    """One equation at its root."""

    root: Array
    marks: Marks
    inverse: Array  # of A
    scores: Array  # each subject's coefficient in Omega1 + Omega2
    leverage: Array


class Options(Protocol):
    equations: str
    weight: Weight | Literal["efficient"]
    tau: float | None
    risk_levels: int | Literal["auto"] | None
    resamples: int | Literal["auto"]


class JointEquations(ModelBased[Options]):
    stages = ("terminal", "observation", "response")

    def __init__(self, settings: Options, design: Design, state: State | None = None) -> None:
        if settings.tau is not None:
            design = design.keep_records(design.time <= settings.tau)
        super().__init__(settings, design, state)
        self.published, self.has_deaths = settings.equations == "published", bool(design.died.any())

    def fit_terminal(self) -> Arrays:
        if not self.has_deaths:
            return {"coefficients": np.zeros(len(self.design.terms)), "iterations": np.array(0)}
        design = self.design
        return design.once("cox root", lambda: self.death_equation.solve(design.terms, "terminal")).arrays()

    def fit_observation(self) -> Arrays:
        resamples = self.settings.resamples
        sweeps = 25 + (0 if self.sets.rounded or resamples == "auto" else resamples)
        warn_if_long(self.sets.work * sweeps * SECONDS_PER_STEP / thread_count(), "This fit", ADVICE)
        return self._solve(self.visit_marks, "observation").arrays()

    def fit_response(self) -> Arrays:
        if not self.response_marks.values.any():
            raise FitError("The response fit has no events: every count that it uses is zero.")
        first = self._solve(self.response_marks, "response")
        if self.settings.weight != "efficient":
            return first.arrays()
        theta = first.coefficients
        rho, both = self.efficient_marks(theta)
        counts, visits = (self._solve(marks, "response", rho) for marks in both)
        roots = np.array([counts.coefficients, visits.coefficients])
        improved = theta + roots[0] - roots[1]
        return counts.arrays() | {"coefficients": improved, "first": theta, "rho": rho, "roots": roots}

    def _solve(self, marks: Marks, stage: str, start: Array | None = None) -> Root:
        terms = self.design.terms
        if start is None and self.sets.work > 100_000:  # then a cheap start saves costly sweeps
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

    @cached_property
    def rounding(self) -> Rounding:
        if self.settings.risk_levels != "auto":
            return Rounding(self.settings.risk_levels)
        designs = (stratum.design for stratum in self.strata)
        work = sum(len(own.patterns[0]) * (own.n + len(own.time)) for own in designs) * (
            len(self.design.terms) + 2
        )
        return AUTOMATIC if work > MOST_EXACT_WORK and not self.published else Rounding()

    def comparison_sets(self, rounding: Rounding, breaks: Array | None = None) -> StratifiedSets:
        return StratifiedSets(self.design.n, self.strata, rounding, published=self.published, breaks=breaks)

    @cached_property
    def sets(self) -> StratifiedSets:
        return self.comparison_sets(self.rounding)

    @cached_property
    def perturbed_sets(self) -> StratifiedSets:
        """A draw moves each subject's risk in its own way, so these are not rounded."""
        if self.economises:
            return self.comparison_sets(Rounding(epochs=PERTURBED_EPOCHS))
        return self.comparison_sets(Rounding(epochs=self.rounding.epochs)) if self.sets.rounded else self.sets

    @property
    def economises(self) -> bool:
        return self.settings.resamples == "auto" and self.design.n >= LARGE and not self.published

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
    def linearised_sets(self) -> StratifiedSets:
        return (
            self.comparison_sets(AUTOMATIC) if self.economises and self.rounding == Rounding() else self.sets
        )

    @cached_property
    def linearised(self) -> list[SolvedEquation]:
        """The visits' equation; then the response's, or the two efficient ones."""
        found, sets, parts = self.state["response"], self.linearised_sets, []
        response = [(found["coefficients"], self.response_marks)]
        if "roots" in found:
            rho = found.get("rho", found["first"] / 2)  # a stored fit without one was solved at theta / 2
            response = list(zip(found["roots"], self.efficient_marks(found["first"], rho)[1]))
        for root, marks in [(self.coefficients("observation"), self.visit_marks), *response]:
            inverse = np.linalg.inv(sets.equation(marks)(root)[1])
            parts.append(SolvedEquation(root, marks, inverse, *sets.by_subject(root, marks, inverse)[:2]))
        return parts

    def root_changes(self, scores: list[Array]) -> tuple[Array, Array]:
        """From changes in the equations' scores to those in gamma and theta."""
        gamma, response, *visits = (own @ part.inverse.T for own, part in zip(scores, self.linearised))
        return gamma, gamma + response - visits[0] if visits else response

    def in_table_order(self, gamma: Array, theta: Array, eta: Array) -> Array:
        return self.unscaled(theta - gamma, gamma, *([eta] if self.has_deaths else []))

    @cached_property
    def eta_influence(self) -> Array:
        return self.cox.influence if self.has_deaths else np.zeros_like(self.design.z)

    @cached_property
    def influence(self) -> Array:
        """With the comparison sets held fixed."""
        return self.in_table_order(
            *self.root_changes([part.scores for part in self.linearised]), self.eta_influence
        )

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

    def terminal_changes(self, normal: Array) -> TerminalChanges:
        eta = self.eta_influence.T @ normal
        return TerminalChanges(eta, self.cox.increment_changes(normal, eta))

    @cached_property
    def terminal_directions(self) -> Array:
        """Each subject's influence on the main ways in which the Cox fit can move: eta, and L at a few times."""
        cox, equation = self.cox, self.death_equation
        if not self.has_deaths:
            return np.zeros((self.design.n, 0))
        times = np.quantile(cox.risk.times[equation.record_time], HAZARD_SUMMARIES)
        steps = (cox.risk.times[:, None] <= times) / cox.total[:, None]
        summaries = -cox.exposure(steps * cox.increments[:, None])
        summaries[equation.record_subject] += steps[equation.record_time] * equation.marks[:, None]
        return np.hstack([cox.influence, summaries])

    def omegas(
        self, changes: TerminalChanges, sets: StratifiedSets, samples: list[int | None]
    ) -> list[Array]:
        """For each equation, the term that comes from perturbing the comparison sets, with a row per draw."""
        roots = [(part.root, part.marks) for part in self.linearised]
        if not (self.has_deaths and self.design.terms):
            return [np.zeros(changes.eta.T.shape)] * len(roots)
        last = sets.score_changes(roots[-2:], changes, samples)  # a sweep serves two equations
        first = [sets.score_changes(roots[:2], changes, samples)[:, 0]] if len(roots) > 2 else []
        return [*first, last[:, 0], last[:, 1]]

    @cached_property
    def samples(self) -> list[int | None]:
        """For each stratum, how many patterns the outer sum of Omega3 runs over, if not all."""
        if self.rounding == AUTOMATIC or self.economises:
            return [AUTOMATIC_SAMPLE if self.design.n < LARGEST else SAMPLE_OF_THE_LARGEST] * len(self.strata)
        return [SAMPLE_PER_LEVEL * len(sets.levels.risk) if sets.rounded else None for _, sets in self.sets]

    def coefficient_changes(self, normal: Array, changes: TerminalChanges) -> tuple[Array, Array]:
        """The draws' changes in gamma and theta: A^-1 times the summed Omegas, with a row per draw."""
        omegas = self.omegas(changes, self.perturbed_sets, self.samples)
        return self.root_changes(
            [normal.T @ part.scores + omega for part, omega in zip(self.linearised, omegas)]
        )

    def draws_for(self, normal: Array) -> Array:
        changes = self.terminal_changes(normal)
        return np.asarray(
            self.estimate + self.in_table_order(*self.coefficient_changes(normal, changes), changes.eta.T)
        )

    def prepare_for_threads(self) -> None:
        """Fill the caches once, rather than in every thread."""
        _ = self.influence, [(sets.pattern_groups, sets.by_followup) for _, sets in self.perturbed_sets]

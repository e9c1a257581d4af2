"""The three stages of the joint panel count model, and its multiplier draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pcmodels.design.design import Design
from pcmodels.errors import FitError
from pcmodels.fitting.estimator import Effects, Estimator, State
from pcmodels.inference.draws import Purpose, multipliers
from pcmodels.models.joint_panel.comparison_sets import ComparisonSets, TerminalFit
from pcmodels.models.joint_panel.resampling import PerturbedSets
from pcmodels.processes.rates import RateEquation, Rates
from pcmodels.processes.roots import Equation, find_root
from pcmodels.processes.weights import Weight, time_weights
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.runtime.progress import track, warn_if_long
from pcmodels.runtime.threads import batches, map_in_threads, thread_count

EQUATIONS = ("observation", "response")
ADVICE = "Set `risk_levels: 256`, round continuous covariates, or ask for fewer resamples."
SECONDS_PER_STEP = 5e-9
MOST_MULTIPLIERS = 2_500_000
SAMPLE_PER_LEVEL = 6


@dataclass(frozen=True, eq=False)
class Linearised:
    """One equation at its root."""

    inverse: Array  # of A
    scores: Array  # each subject's coefficient in Omega1 + Omega2
    leverage: Array

    def changes(self, normal: Array, omega: Array) -> Array:
        """Each draw's change in the root, in a row. `omega` is the term from perturbing the comparison sets."""
        return np.asarray((normal.T @ self.scores + omega) @ self.inverse.T)


class Options(Protocol):
    equations: str
    weight: Weight
    tau: float | None
    risk_levels: int | None
    resamples: int


class JointEquations(Estimator[Options]):
    stages = ("terminal", "observation", "response")

    def __init__(self, settings: Options, design: Design, state: State | None = None) -> None:
        if settings.tau is not None:
            design = design.keep_records(design.time <= settings.tau)
        super().__init__(settings, design, state)

    def fit_terminal(self) -> Arrays:
        if not self.has_deaths:
            return {"coefficients": np.zeros(len(self.design.terms)), "iterations": np.array(0)}
        design = self.design
        return design.once("cox root", lambda: self.death_equation.solve(design.terms, "terminal")).arrays()

    def fit_observation(self) -> Arrays:
        sweeps = 25 + self.settings.resamples * (self.settings.risk_levels is None)
        warn_if_long(self.sets.work * sweeps * SECONDS_PER_STEP / thread_count(), "This fit", ADVICE)
        return self._solve("observation")

    def fit_response(self) -> Arrays:
        if not self.marks["response"].any():
            raise FitError("The response fit has no events: every count that it uses is zero.")
        return self._solve("response")

    def _solve(self, stage: str) -> Arrays:
        marks, terms, start = self.marks[stage], self.design.terms, None
        if self.sets.work > 100_000:  # then a cheap start saves costly sweeps
            start = RateEquation.of_records(self.design).with_marks(marks).solve(terms, stage).coefficients
        return find_root(self.equations[stage], terms, stage, start).arrays()

    @cached_property
    def has_deaths(self) -> bool:
        return bool(self.design.died.any())

    @cached_property
    def death_equation(self) -> RateEquation:
        return RateEquation.of_deaths(self.design)

    @cached_property
    def cox(self) -> Rates:
        eta = self.coefficients("terminal")
        return self.design.once(("cox", *eta), lambda: self.death_equation.at(eta))

    @cached_property
    def terminal(self) -> TerminalFit:
        return TerminalFit(self.cox.coefficients, self.cox.risk.times, np.append(0.0, self.cox.baseline))

    def comparison_sets(self, risk_levels: int | None, breaks: Array | None = None) -> ComparisonSets:
        published = self.settings.equations == "published"
        return ComparisonSets(
            self.design, self.terminal, published=published, risk_levels=risk_levels, breaks=breaks
        )

    @cached_property
    def sets(self) -> ComparisonSets:
        return self.comparison_sets(self.settings.risk_levels)

    @cached_property
    def exact_sets(self) -> ComparisonSets:
        return self.comparison_sets(None) if self.sets.rounded else self.sets

    @cached_property
    def marks(self) -> Arrays:
        """W dH and W N dH, at each visit."""
        weight = time_weights(self.settings.weight, self.design.time, self.design.followup)
        return {"observation": weight, "response": weight * self.design.running_totals[:, 0]}

    @cached_property
    def equations(self) -> dict[str, Equation]:
        return {stage: self.sets.equation(marks) for stage, marks in self.marks.items()}

    def effects(self) -> list[Effects]:
        gamma, theta = map(self.coefficients, EQUATIONS)
        blocks = [
            self.effects_of("response", theta - gamma, "mean cumulative count among survivors"),
            self.effects_of("visits", gamma, "visit rate"),
            self.effects_of("terminal", self.coefficients("terminal"), "hazard of the terminal event"),
        ]
        return blocks if self.has_deaths else blocks[:2]

    @cached_property
    def linearised(self) -> list[Linearised]:
        parts = []
        for stage in EQUATIONS:
            coefficients, marks = self.coefficients(stage), self.marks[stage]
            inverse = np.linalg.inv(self.equations[stage](coefficients)[1])
            parts.append(Linearised(inverse, *self.sets.by_subject(coefficients, marks, inverse)[:2]))
        return parts

    def _in_table_order(self, gamma: Array, theta: Array, eta: Array) -> Array:
        return self.unscaled(theta - gamma, gamma, *([eta] if self.has_deaths else []))

    @cached_property
    def eta_influence(self) -> Array:
        return self.cox.influence if self.has_deaths else np.zeros_like(self.design.z)

    @cached_property
    def influence(self) -> Array:
        """With the comparison sets held fixed."""
        gamma, theta = (part.scores @ part.inverse.T for part in self.linearised)
        return self._in_table_order(gamma, theta, self.eta_influence)

    def leverage(self) -> Array:
        visits, response = self.linearised
        return np.hstack(
            [response.leverage, visits.leverage, *([self.cox.leverage] if self.has_deaths else [])]
        )

    def model_based(self) -> tuple[Array, Array] | None:
        if not self.has_deaths:
            return None
        scale = self.design.scale
        return 2 * len(scale) + np.arange(len(scale)), self.cox.inverse_information / np.outer(scale, scale)

    def terminal_changes(self, normal: Array) -> tuple[Array, Array]:
        """eta* - eta and L* - L, with a column per draw."""
        eta = self.eta_influence.T @ normal
        hazard = self.cox.baseline_changes(normal, eta)
        if self.settings.equations == "published":
            # The paper linearises the baseline at X = 0, which makes its draws depend on the origin of X.
            hazard -= np.outer(self.terminal.hazard, self.design.centre / self.design.scale @ eta)
        return eta, hazard

    def coefficient_changes(self, normal: Array, eta: Array, hazard: Array) -> tuple[Array, Array]:
        """The draws' changes in gamma and theta: A^-1 times the summed Omegas, with a row per draw."""
        omegas = np.zeros((normal.shape[1], len(EQUATIONS), len(self.design.terms)))
        if self.has_deaths and self.design.terms:
            sets = self.exact_sets
            visits, response = (sets.weighted(self.coefficients(stage)) for stage in EQUATIONS)
            weights = np.column_stack([visits[0], response[0]])
            perturbed = PerturbedSets(sets, weights, np.column_stack(list(self.marks.values())), eta, hazard)
            sample = SAMPLE_PER_LEVEL * len(self.sets.levels.risk)
            sampled = self.sets.rounded and sample < len(sets.patterns)
            omegas = perturbed.score_changes((visits, response), sample if sampled else None)
        gamma, theta = (part.changes(normal, omegas[:, k]) for k, part in enumerate(self.linearised))
        return gamma, theta

    def draws_for(self, normal: Array) -> Array:
        eta, hazard = self.terminal_changes(normal)
        changes = self._in_table_order(*self.coefficient_changes(normal, eta, hazard), eta.T)
        return np.asarray(self.estimate + changes)

    def draws(self, seed: int, draws: range) -> Array:
        size = int(np.clip(MOST_MULTIPLIERS // self.design.n, 10, 50 if self.sets.work > 5_000 else 100))
        # Whole batches at fixed positions keep even the rounding the same in any split into shards.
        padded = range(draws.start // size * size, -(-draws.stop // size) * size)
        pieces = batches(padded, size)
        self.prepare_for_threads()
        results = map_in_threads(
            lambda piece: self.draws_for(multipliers(seed, Purpose.VARIANCE, piece, self.design.n)),
            pieces,
            size=self.sets.work,
            threshold=5_000,
        )
        rows = np.concatenate(list(track(results, len(pieces), "Resampling", ADVICE)))
        return rows[draws.start - padded.start : draws.stop - padded.start]

    def prepare_for_threads(self) -> None:
        """Fill the caches once, rather than in every thread."""
        _ = self.influence, self.exact_sets.pattern_groups, self.exact_sets.by_followup

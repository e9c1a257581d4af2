"""What the joint panel count model offers beyond its equations: draws, residuals, curves and cautions."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from pcmodels.design.design import Design
from pcmodels.design.profiles import Profiles
from pcmodels.fitting.abilities import Curves, Multipliers, Quantity, Residuals
from pcmodels.fitting.assumptions import PANEL_REMEDY, Proportional, ProportionalProcess, schedule_cautions
from pcmodels.fitting.estimator import ROUNDING
from pcmodels.inference.control_variate import Controlled, controlled_covariance
from pcmodels.inference.draws import Purpose, multipliers, subject_multipliers
from pcmodels.inference.probes import Probes
from pcmodels.inference.supremum import ResidualProcess
from pcmodels.models.joint_panel import earlier_formats
from pcmodels.models.joint_panel.engines import LARGE, LATTICE_OF_CHECKS, Engines, Options
from pcmodels.models.joint_panel.equations import ADVICE, JointEquations
from pcmodels.models.joint_panel.exact.draws import Draws
from pcmodels.models.joint_panel.exact.residuals import ExactResiduals
from pcmodels.models.joint_panel.lattice.grid import Fineness
from pcmodels.models.joint_panel.lattice.residuals import LatticeResiduals
from pcmodels.processes.proportionality import Score, trend_of
from pcmodels.runtime.arrays import Array, sum_by
from pcmodels.runtime.progress import track
from pcmodels.runtime.threads import batches, map_in_threads

FAR_FROM_ZERO = 4.0  # standard deviations
MOST_MULTIPLIERS = 2_500_000
TARGET_ERROR = 0.02
FEWEST_DRAWS, MOST_DRAWS = 16, 5000
MOST_AUTOMATIC_MULTIPLIERS = 16_000_000
FEWEST_FOR_LATTICE_TEST = 600  # subjects


class JointPanelEstimator(
    JointEquations,
    Multipliers[Options],
    Residuals[Options],
    Curves[Options],
    Proportional[Options],
):
    product_cuts = True

    @cached_property
    def resampler(self) -> Draws:
        return Draws(self)

    def needs_draws(self) -> bool:
        return (
            not self.is_linear or self.settings.resamples != "auto" or self.settings.variance == "bootstrap"
        )

    def draws(self, seed: int, draws: range) -> Array:
        self.resampler.prepare_for_threads()
        if self.settings.resamples == "auto":  # one job, since only it can tell when there are enough
            return self._enough_draws(seed) if draws.start == 0 else np.zeros((0, len(self.estimate)))
        size = int(np.clip(MOST_MULTIPLIERS // self.design.n, 10, 50 if self.sets.work > 5_000 else 100))
        # Whole batches at fixed positions keep even the rounding the same in any split into shards.
        padded = range(draws.start // size * size, -(-draws.stop // size) * size)
        pieces = batches(padded, size)
        results = map_in_threads(
            lambda piece: self._piece(seed, piece), pieces, size=self.sets.work, threshold=5_000
        )
        rows = np.concatenate(list(track(results, len(pieces), "Resampling", ADVICE)))
        return rows[draws.start - padded.start : draws.stop - padded.start]

    def _piece(self, seed: int, draws: range) -> Array:
        return self.resampler.estimates(subject_multipliers(seed, Purpose.VARIANCE, draws, self.design))

    def _enough_draws(self, seed: int) -> Array:
        rows, wanted = np.zeros((0, len(self.estimate))), FEWEST_DRAWS
        size = int(np.clip(MOST_AUTOMATIC_MULTIPLIERS // self.design.n, 8, 200))
        while len(rows) < wanted:
            rows = np.concatenate(
                [rows, *(self._piece(seed, own) for own in batches(range(len(rows), wanted), size))]
            )
            # The error is itself estimated, so a few draws must show a smaller one.
            excess = self._controlled(seed, rows).error * (1 + 1 / math.sqrt(len(rows))) / TARGET_ERROR
            if excess > 1:
                wanted = min(math.ceil(len(rows) * min(excess**2, 4)) + FEWEST_DRAWS // 2, MOST_DRAWS)
        return rows

    def _controlled(self, seed: int, draws: Array) -> Controlled:
        influence = self.design.by_unit(self.influence)
        normal = multipliers(seed, Purpose.VARIANCE, range(len(draws)), self.design.n_units).T
        whole, linear = draws - self.estimate, normal @ influence
        if self.is_of_earlier_format and earlier_formats.has_projected_draws(self.settings, self.design):
            shared = normal @ earlier_formats.projected(influence, self.design, self.cox)
            whole, linear = whole - linear + shared, shared
        found = controlled_covariance(whole, linear, influence.T @ influence)
        # Effects that are zero by design have only rounding error, which no number of draws would settle.
        free = np.diag(found.covariance) * np.resize(self.design.scale, len(self.estimate)) ** 2 > ROUNDING**2
        if free.all():
            return found
        known = influence[:, free].T @ influence[:, free]
        return found._replace(error=controlled_covariance(whole[:, free], linear[:, free], known).error)

    def covariance_of(self, seed: int, draws: Array) -> tuple[Array, int]:
        if self.settings.resamples != "auto":
            return super().covariance_of(seed, draws)
        covariance, error = self._controlled(seed, draws)
        return covariance, math.ceil(0.5 / max(error, 1e-4) ** 2)

    def for_added_square(self, design: Design) -> Self:
        """A test needs no more than the lattice, whatever gave the estimates."""
        refitted = type(self)(self.settings, design)
        if design.n >= LARGE and not self.published:
            refitted.engines = Engines(LATTICE_OF_CHECKS, LATTICE_OF_CHECKS)
        return refitted.fit()

    @cached_property
    def _probes(self) -> Probes:
        return super().probes()

    def probes(self) -> Probes:
        return self._probes

    def residual_process(self) -> ResidualProcess:
        """A test that looks at every time stays exact, unless the lattice has every time too."""
        probes, n, engine = self.probes(), self.design.n, LATTICE_OF_CHECKS
        has_every_time = self.is_linear and len(probes.times) <= engine.levels(n)
        if self.published or not (has_every_time or (probes.thinned and n >= FEWEST_FOR_LATTICE_TEST)):
            return ExactResiduals(self.resampler)
        parts = self.linearised if self.is_linear else self.linearised_on(engine)
        marks = self.marked(self.design.running_totals[:, 0], counts=True)
        return LatticeResiduals(
            self.sets_on(engine), marks, self.coefficients("response"), self.root_changes(parts)[1]
        )

    def observed_and_expected(self) -> tuple[Array, Array]:
        design, totals = self.design, self.design.running_totals[:, 0]
        marks = self.marked(totals, counts=True)
        expected = self.sets.by_subject(self.coefficients("response"), marks).expected
        return sum_by(design.subject, totals, design.n), expected / design.weights

    def quantities(self) -> dict[str, Quantity]:
        return {"survival": Quantity("Survival", "survival", "death")}

    def curve(self, quantity: str, profiles: Profiles, times: Array) -> Array:
        risk = np.exp(self.design.standardise(profiles.x[0]) @ self.cox.coefficients)
        return np.asarray(
            np.exp(-risk[:, None] * self.cox.risk.grid.steps(self.cox.baseline, profiles.stratum, times))
        )

    def refit_for_curves(self, design: Design) -> Self:
        refitted = type(self)(self.settings, design)
        refitted.fit_stage("terminal")
        return refitted

    def proportional_processes(self) -> list[ProportionalProcess]:
        if not self.design.terms:
            return []
        visits = ProportionalProcess("visits", self._visit_trend_score(), PANEL_REMEDY)
        if not self.has_deaths:
            return [visits]
        remedy = "The comparison sets rest on that, so the effects on the response may be biased. Put a covariate that "
        remedy += "is only adjusted for in strata()."
        if self.settings.weight == "efficient":
            remedy += " Compare the estimates with those of `weight: one`, which can lean less on the model of death."
        return [ProportionalProcess.of("terminal", self.design, self.cox, remedy), visits]

    def _visit_trend_score(self) -> Score:
        """Among equally frail subjects."""
        design, plain, sets = self.design, self.linearised[0], self.sets_on(self.engines.errors)
        marks = self.marked(self.time_weight * trend_of(design, "events")(design.time), counts=False)
        value, slope = sets.equation(marks)(plain.root)
        shares, carried = sets.by_subject(plain.root, marks).scores, (slope @ plain.inverse).T
        at_root = sets.equation(plain.marks)(plain.root)[0]  # not quite 0 if another engine found the root
        return Score.robust(
            design.terms, value - at_root @ carried, design.by_unit(shares - plain.scores @ carried)
        )

    def cautions(self) -> list[str]:
        return [*schedule_cautions(self.design), *(self._published_cautions() if self.published else ())]

    def _published_cautions(self) -> list[str]:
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
        engine, each = self.engines.estimates, self.sets.sets
        if isinstance(engine, Fineness):
            levels, times = np.max([own.shape for own in each], axis=0)
            remarks.append(
                f"The exact fit would be slow, so the comparison sets were formed on a lattice of {levels:,} terminal "
                f"risks by {times:,} times. `risk_levels: null` gives the exact fit."
            )
        elif engine.epochs is not None:
            remarks.append(
                f"The exact fit would be slow, so terminal risks were rounded to at most {engine.risk_levels} "
                f"levels, and times to {engine.epochs:,}. `risk_levels: null` gives the exact fit."
            )
        elif any(own.rounded for own in each):
            levels = max(len(own.levels.risk) for own in each)
            remarks.append(f"Terminal risks were rounded to {levels:,} levels (`risk_levels`).")
        return remarks

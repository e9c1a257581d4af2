"""The additive frailty fit: its estimates, residuals and curves."""

from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from pcmodels.design.design import Design
from pcmodels.errors import FitError, counted
from pcmodels.fitting.estimator import Effects, Estimator, Quantity
from pcmodels.inference.bootstrap import BootstrapProcess
from pcmodels.inference.probes import Probes
from pcmodels.inference.supremum import ResidualProcess
from pcmodels.models.additive_frailty.frailty_sums import Units, weighted_sums
from pcmodels.models.additive_frailty.grid import Grid
from pcmodels.models.additive_frailty.iteration import FRAILTIES, MAX_ROUNDS, Variant, solve
from pcmodels.processes.roots import require_regular
from pcmodels.runtime.arrays import Array, Arrays, prefix_sums, spread_evenly, sum_by

TOLERANCE = 1e-10
RESAMPLE_TOLERANCE = 1e-6  # still far below the Monte Carlo error of a standard error
PROBES_AT_ONCE = 2_000_000  # probes x cells
# Before the first death the fitted hazard always dips a little below zero for someone.
NOTABLE_SURVIVAL = 1.001


class Options(Protocol):
    frailty: str
    equations: str
    frailty_unit: float | None


class AdditiveFrailtyEstimator(Estimator[Options]):
    """The two processes and theta depend on each other, so they are one stage."""

    default_draws = 200
    quantities: ClassVar[dict[str, Quantity]] = {
        "mean": Quantity("Mean number of events, allowing for death", "identity"),
        "survival": Quantity("Survival", "identity"),
        "cumulative_rate": Quantity("Cumulative event rate at frailty 1", "identity", shown=False),
        "cumulative_hazard": Quantity("Cumulative hazard at frailty 1", "identity", shown=False),
    }

    def fit_response(self) -> Arrays:
        if self.settings.frailty != "none" and not self.design.died.any():
            raise FitError(
                "The response fit cannot estimate 'theta' without terminal events. Use `frailty: none`."
            )
        return self.solved(np.ones(self.design.n), TOLERANCE)

    def resampled_estimate(self, chosen: Array) -> Array:
        """Reusing the grid and the standardisation halves the cost of a refit."""
        copies = np.bincount(chosen, minlength=self.design.n).astype(float)
        if len(self.cells.dead) and not copies[self.cells.dead].any():
            raise FitError("The resample has no terminal events.")
        return np.concatenate(
            [block.estimate for block in self.effects_in(self.solved(copies, RESAMPLE_TOLERANCE))]
        )

    def solved(self, copies: Array, tolerance: float) -> Arrays:
        settings, p = self.settings, len(self.design.terms)
        variant = Variant(
            FRAILTIES.index(settings.frailty), settings.equations == "published", self.frailty_rate
        )
        rounds, point, rate, unused = solve(self.cells.problem(variant, copies), tolerance)
        if not rounds:
            raise self.failure(point)
        return {
            "theta": point[:1],
            "alpha": point[1 : 1 + p],
            "beta": rate[:p],
            "hazard_baseline": point[1 + p :].reshape(2, -1),
            "rate_baseline": rate[p:].reshape(2, -1),
            "unused_deaths": np.array(unused),
            "iterations": np.array(rounds),
        }

    def failure(self, last_valid: Array) -> FitError:
        if last_valid.any():
            other = "shared" if self.settings.frailty == "negative" else "negative"
            return FitError(
                f"The response fit found no solution in {MAX_ROUNDS} rounds: 'theta' wandered to {last_valid[0]:.3g}. "
                "There may be too few terminal events, or an association of the other sign. "
                f"Try `frailty: {other}` or `none`."
            )
        for stage, columns in (
            ("response", self.cells.rate_columns),
            ("terminal", self.cells.hazard_columns),
        ):
            require_regular(self.spread(columns)[0], [self.design.terms[column] for column in columns], stage)
        return FitError(
            "The response fit cannot estimate 'theta': it needs terminal events at times when others are still "
            "followed and have had recurrences. Use `frailty: none`."
        )

    def spread(self, columns: Array) -> tuple[Array, Array, Array]:
        """Without a frailty: A, and the number at risk and Zbar in each cell."""
        cells, z = self.cells, self.cells.z[:, columns]
        at_risk = cells.risk.totals(np.ones(len(z)))[:, None]
        mean, width = cells.risk.totals(z) / at_risk, cells.width[:, None]
        return (z * cells.risk.integrals(width)).T @ z - (mean * at_risk * width).T @ mean, at_risk, mean

    @cached_property
    def cells(self) -> Grid:
        return Grid(self.design)

    @property
    def frailty_rate(self) -> float:
        return self.cells.span / (self.settings.frailty_unit or np.inf)

    @property
    def found(self) -> Arrays:
        return self.state["response"]

    @property
    def theta(self) -> float:
        return float(self.found["theta"][0])

    def processes(self, found: Arrays) -> list[tuple[str, str, Array, tuple[Array, Array, Array], Array]]:
        """Name, outcome, columns, events and coefficients."""
        cells = self.cells
        given = "" if self.settings.frailty in ("none", "additive") else ", at a frailty of 1"
        hazard = "hazard of the terminal event" + (
            "" if self.settings.frailty == "none" else ", at a frailty of 1"
        )
        both = [
            (
                "response",
                "event rate among survivors" + given,
                cells.rate_columns,
                cells.recurrences,
                found["beta"],
            ),
            ("terminal", hazard, cells.hazard_columns, cells.deaths, found["alpha"]),
        ]
        return both if len(cells.dead) else both[:1]

    def effects(self) -> list[Effects]:
        return self.effects_in(self.found)

    def effects_in(self, found: Arrays) -> list[Effects]:
        design = self.design
        blocks = [
            Effects(
                name,
                [design.terms[c] for c in columns],
                (coefficients / design.scale)[columns] / self.cells.span,
                "difference",
                outcome,
            )
            for name, outcome, columns, _, coefficients in self.processes(found)
        ]
        frailty = Effects("frailty", ["theta"], found["theta"], "variance", "frailty")
        return blocks if self.settings.frailty == "none" else [*blocks, frailty]

    @cached_property
    def sandwich(self) -> tuple[Array, Array]:
        """Influence and leverage of the fit with no frailty."""
        cells, design, influence, leverage = self.cells, self.design, [], []
        risk, width = cells.risk, cells.width[:, None]
        for _, _, columns, (spell, cell, marks), coefficients in self.processes(self.found):
            z, coefficients = cells.z[:, columns], coefficients[columns]
            matrix, at_risk, mean = self.spread(columns)
            inverse, time = np.linalg.inv(matrix), risk.integrals(width)
            baseline = cells.per_cell(cell, marks)[:, None] / at_risk - width * (mean @ coefficients)[:, None]
            mean_time = risk.integrals(mean * width)
            expected = z * risk.integrals(baseline) - risk.integrals(mean * baseline)
            expected += (z * time - mean_time) * (z @ coefficients)[:, None]
            observed = sum_by(spell, (z[spell] - mean[cell]) * marks[:, None], len(z))
            influence.append(
                design.by_subject(observed - expected) @ inverse / design.scale[columns] / cells.span
            )
            shares = (z * time - mean_time) * (z @ inverse) - z * (mean_time @ inverse)
            leverage.append(design.by_subject(shares + risk.integrals(mean * (mean @ inverse) * width)))
        return np.hstack(influence), np.hstack(leverage)

    @cached_property
    def influence(self) -> Array | None:
        return self.sandwich[0] if self.settings.frailty == "none" else None

    def leverage(self) -> Array:
        return self.sandwich[1]

    def fitted_sums(self, units: Units, h: Array) -> tuple[Array, Array]:
        """The fitted recurrences: in each cell, summed with each column of h; and for each unit."""
        cells, found, frailty = self.cells, self.found, self.settings.frailty
        rate, hazard, ones = found["rate_baseline"], found["hazard_baseline"], np.ones(len(h))
        middle = (hazard[0] + np.append(0.0, hazard[1, :-1])) / 2, cells.times - cells.width / 2
        theta = 0.0 if frailty == "additive" else self.theta
        # Each part is a weight, times a value for each cell, times a value for each unit.
        parts = [
            (theta, hazard[0].copy(), cells.times, rate[1] - rate[0], ones),
            (theta, *middle, rate[0] - np.append(0.0, rate[1, :-1]), ones),
            (theta, *middle, cells.width, units.z @ found["beta"]),
        ]
        if frailty == "additive":
            parts.append((self.theta, *middle, cells.width * self.frailty_rate, ones))
        by_cell, by_unit = np.zeros((h.shape[1], len(cells.grid))), np.zeros(len(h))
        for variance, level, times, of_cell, of_unit in parts:
            features = np.ascontiguousarray(h * of_unit[:, None])
            _, totals, integrals = weighted_sums(
                units, features, variance, found["alpha"], frailty == "negative", level, times, of_cell
            )
            by_cell += totals * of_cell
            by_unit += integrals * of_unit
        return by_cell, by_unit

    def count_paths(self, h: Array, times: Array) -> tuple[Array, Array]:
        """Observed and fitted sums of h x recurrences up to `times`. A row of h is a function of the covariates."""
        cells, (spell, cell, marks) = self.cells, self.cells.recurrences
        units, leader, _ = cells.units(np.ones(self.design.n))
        ends = np.searchsorted(cells.grid, times, side="right")
        observed = sum_by(cell, h.T[spell] * marks[:, None], len(cells.grid))
        return prefix_sums(observed)[ends].T, prefix_sums(self.fitted_sums(units, h.T[leader])[0].T)[ends].T

    def residual_paths(self, probes: Probes) -> Array:
        size, paths = max(1, PROBES_AT_ONCE // len(self.cells.grid)), []
        for start in range(0, len(probes), size):
            h = np.array(
                [probes.values(k, self.design.x) for k in range(start, min(start + size, len(probes)))]
            )
            paths.append(np.subtract(*self.count_paths(h, probes.times)))
        return np.concatenate(paths)

    def residual_process(self) -> ResidualProcess:
        def paths(design: Design, probes: Probes) -> Array:
            return (self if design is self.design else self.refit(design)).residual_paths(probes)

        return BootstrapProcess(self.design, paths)

    def residual_times(self) -> Array:
        return np.union1d(self.design.time, self.design.followup.max())

    def observed_and_expected(self) -> tuple[Array, Array]:
        design = self.design
        expected = self.fitted_sums(
            self.cells.spells(np.arange(len(design.z))), np.zeros((len(design.z), 0))
        )[1]
        return sum_by(design.subject, design.response[:, 0], design.n), design.by_subject(expected)

    def check_tables(self) -> dict[str, list[dict[str, Any]]]:
        design = self.design
        groups = {"All": np.ones(len(design.x), dtype=bool)}
        for term, values in zip(design.terms, design.x.T):
            binary = len(np.unique(values)) == 2
            cut = values.min() if binary or np.median(values) == values.max() else np.median(values)
            groups[f"{term} = {values.max():g}" if binary else f"{term} > {cut:.4g}"] = values > cut
        ends = np.unique(np.append(spread_evenly(np.sort(design.time), 4)[:-1], design.followup.max()))
        observed, fitted = (
            np.diff(paths, prepend=0.0)
            for paths in self.count_paths(np.array([*groups.values()], float), ends)
        )
        periods = [f"{start:.4g} to {end:.4g}" for start, end in zip([0, *ends], ends)]
        rows = [
            {"Group": group}
            | {period: f"{o:,.0f} / {e:,.1f}" for period, o, e in zip(periods, seen, expected)}
            for group, seen, expected in zip(groups, observed, fitted)
        ]
        return {"Events observed / expected, by period": rows}

    def curve(self, quantity: str, x: Array, times: Array) -> Array:
        return np.array([self._curve(quantity, z, times) for z in self.design.standardise(x)])

    def _curve(self, quantity: str, z: Array, times: Array) -> Array:
        cells, found, theta, frailty = self.cells, self.found, self.theta, self.settings.frailty
        knots = np.append(0.0, np.repeat(cells.times, 2))  # each time twice: before and after its jump
        hazard = np.append(0.0, found["hazard_baseline"].T) + knots * (z @ found["alpha"])
        values = np.append(0.0, found["rate_baseline"].T) + knots * (z @ found["beta"])
        if quantity == "mean":
            during = np.where(np.diff(knots) > 0, (hazard[:-1] + hazard[1:]) / 2, hazard[:-1])
            psi, steps = 1 / (1 + theta * during), np.diff(values)
            if frailty == "additive":
                steps = steps + psi * np.diff(knots) * self.frailty_rate
            else:
                steps = steps / (psi * (1 - theta)) if frailty == "negative" else steps * psi
            values = prefix_sums(survival(theta, during) * steps)
        elif quantity != "cumulative_rate":
            values = hazard
        at = times / cells.span
        left = np.searchsorted(knots, at, side="right") - 1
        right = np.minimum(left + 1, len(knots) - 1)
        share = np.divide(
            at - knots[left], knots[right] - knots[left], out=np.zeros(len(at)), where=right > left
        )
        result = np.where(share > 0, values[left] + share * (values[right] - values[left]), values[left])
        return survival(theta, result) if quantity == "survival" else result

    def highest_survival(self) -> float:
        """Among those at risk, on up to 500 of the grid's times."""
        cells, found, lowest = self.cells, self.found, 0.0
        offset, slope = cells.offsets @ found["alpha"], cells.z @ found["alpha"]
        for cell in spread_evenly(np.arange(len(cells.times)), int(np.clip(5e6 // len(slope), 50, 500))):
            inside = (cells.risk.first <= cell) & (cell < cells.risk.stop)
            lowest = min(
                lowest, found["hazard_baseline"][0, cell] + (offset + cells.times[cell] * slope)[inside].min()
            )
        return float(survival(self.theta, np.array(lowest)))

    def cautions(self) -> list[str]:
        cautions, frailty = [], self.settings.frailty
        if (highest := self.highest_survival()) > NOTABLE_SURVIVAL:
            cautions.append(
                f"The fit implies a survival above 1 (up to {highest:.3f}) for some subjects, because an additive "
                "hazard can be negative. Treat its predictions for low-risk subjects with care."
            )
        if self.theta < 0:
            other = "shared" if frailty == "negative" else "negative"
            cautions.append(
                f"theta is {self.theta:.3g}, and a negative value is not a variance. The association between events "
                f"and death may be absent, or of the other sign (`frailty: {other}`)."
            )
        if frailty == "negative" and self.theta >= 0.5:
            cautions.append(
                "With theta at 0.5 or more the counts have infinite variance, so the intervals do not hold."
            )
        return cautions

    def remarks(self) -> list[str]:
        if not self.design.died.any():
            return ["There are no terminal events, so the terminal process is not fitted."]
        unused = int(self.found["unused_deaths"])
        what = counted(unused, "terminal event")
        return (
            [f"The equation for theta leaves out {what} with no survivors to compare with."] if unused else []
        )


def survival(theta: float, hazard: Array) -> Array:
    return np.asarray(np.exp(-hazard if theta == 0 else -np.log1p(theta * hazard) / theta))

"""The additive frailty fit: its estimates, residuals and curves."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pcmodels.arrays import Array, Arrays, prefix_sums, spread_evenly, sum_by
from pcmodels.data.design import Design
from pcmodels.errors import FitError, counted
from pcmodels.inference.bootstrap import BootstrapProcess
from pcmodels.inference.probes import Probes
from pcmodels.inference.supremum import ResidualProcess
from pcmodels.models.additive_frailty.cells import Cells, Events
from pcmodels.models.additive_frailty.iteration import Iteration, middle_levels
from pcmodels.models.estimator import Block, Estimator, Quantity

if TYPE_CHECKING:
    from pcmodels.models.additive_frailty.model import AdditiveFrailty

PROBES_AT_ONCE = 2_000_000  # probes x cells
# Before the first death the fitted hazard always dips a little below zero for someone.
NOTABLE_SURVIVAL = 1.001


class AdditiveFrailtyEstimator(Estimator["AdditiveFrailty"]):
    """The two processes and theta depend on each other, so they are one stage."""

    stages = ("response",)
    default_draws = 200
    quantities: ClassVar[dict[str, Quantity]] = {
        "mean": Quantity("Mean number of events, allowing for death", "identity"),
        "survival": Quantity("Survival", "identity"),
        "cumulative_rate": Quantity("Cumulative event rate at frailty 1", "identity"),
        "cumulative_hazard": Quantity("Cumulative hazard at frailty 1", "identity"),
    }

    def fit_response(self) -> Arrays:
        if self.settings.frailty != "none" and not self.design.died.any():
            raise FitError("The response fit cannot estimate 'theta' without terminal events. Use `frailty: none`.")
        return self.iteration.solve()

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.design)

    @cached_property
    def iteration(self) -> Iteration:
        settings = self.settings
        return Iteration(self.cells, settings.frailty, settings.equations == "published", settings.frailty_unit)

    @property
    def found(self) -> Arrays:
        return self.state["response"]

    @property
    def theta(self) -> float:
        return float(self.found["theta"][0])

    def processes(self) -> list[tuple[str, str, Array, Events, Array]]:
        """Name, outcome, columns, events and coefficients."""
        cells, iteration = self.cells, self.iteration
        both = [
            ("response", "event rate", iteration.rate_columns, cells.recurrences, self.found["beta"]),
            ("terminal", "hazard of the terminal event", iteration.hazard_columns, cells.deaths, self.found["alpha"]),
        ]
        return both if len(cells.dead) else both[:1]

    def blocks(self) -> list[Block]:
        design = self.design
        blocks = [
            Block(name, [design.terms[c] for c in columns], (found / design.scale)[columns] / self.cells.span, "difference", outcome)
            for name, outcome, columns, _, found in self.processes()
        ]
        frailty = Block("frailty", ["theta"], self.found["theta"], "variance", "frailty")
        return blocks if self.settings.frailty == "none" else [*blocks, frailty]

    @cached_property
    def sandwich(self) -> tuple[Array, Array]:
        """Influence and leverage of the fit with no frailty."""
        cells, design, influence, leverage = self.cells, self.design, [], []
        risk, width = cells.risk, cells.width[:, None]
        for _, _, columns, events, coefficients in self.processes():
            z, coefficients = cells.z[:, columns], coefficients[columns]
            at_risk = risk.totals(np.ones(len(z)))[:, None]
            mean, time = risk.totals(z) / at_risk, risk.integrals(width)
            inverse = np.linalg.inv((z * time).T @ z - (mean * at_risk * width).T @ mean)
            baseline = events.per_cell[:, None] / at_risk - width * (mean @ coefficients)[:, None]
            mean_time = risk.integrals(mean * width)
            expected = z * risk.integrals(baseline) - risk.integrals(mean * baseline)
            expected += (z * time - mean_time) * (z @ coefficients)[:, None]
            observed = sum_by(events.spell, (z[events.spell] - mean[events.cell]) * events.marks[:, None], len(z))
            influence.append(design.by_subject(observed - expected) @ inverse / design.scale[columns] / cells.span)
            shares = (z * time - mean_time) * (z @ inverse) - z * (mean_time @ inverse)
            leverage.append(design.by_subject(shares + risk.integrals(mean * (mean @ inverse) * width)))
        return np.hstack(influence), np.hstack(leverage)

    @cached_property
    def influence(self) -> Array | None:
        return self.sandwich[0] if self.settings.frailty == "none" else None

    def leverage(self) -> Array:
        return self.sandwich[1]

    def fitted_parts(self) -> list[tuple[Any, float, Array, Array, Array, Array]]:
        """The fitted recurrences as a sum of parts: weight x (a value per cell) x (a value per spell).

        Each part is a way to sum, its theta, levels and times, and then those two values.
        """
        cells, found, frailty = self.cells, self.found, self.settings.frailty
        method = cells.inverse_frailty_sums if frailty == "negative" else cells.frailty_sums
        theta = 0.0 if frailty == "additive" else self.theta
        rate, hazard, ones = found["rate_baseline"], found["hazard_baseline"], np.ones(len(cells.z))
        middle = (middle_levels(hazard), cells.middles)
        parts = [
            (method, theta, hazard[0], cells.times, rate[1] - rate[0], ones),
            (method, theta, *middle, rate[0] - np.append(0.0, rate[1, :-1]), ones),
            (method, theta, *middle, cells.width, cells.z @ found["beta"]),
        ]
        if frailty == "additive":
            parts.append((cells.frailty_sums, self.theta, *middle, cells.width * self.iteration.frailty_rate, ones))
        return parts

    def count_paths(self, h: Array, times: Array) -> tuple[Array, Array]:
        """Observed and fitted sums of h x recurrences up to `times`. h is a function of the spells' covariates."""
        cells, events, alpha = self.cells, self.cells.recurrences, self.found["alpha"]
        ends = np.searchsorted(cells.grid, times, side="right")
        observed = sum_by(events.cell, h.T[events.spell] * events.marks[:, None], len(cells.grid))
        fitted = np.zeros_like(observed)
        for method, theta, level, at, of_cell, of_spell in self.fitted_parts():
            features = np.ascontiguousarray((h * of_spell).T[cells.leader])
            fitted += method(theta, alpha, level, at, of_cell, features)[0] * of_cell[:, None]
        return prefix_sums(observed)[ends].T, prefix_sums(fitted)[ends].T

    def residual_paths(self, probes: Probes) -> Array:
        size, paths = max(1, PROBES_AT_ONCE // len(self.cells.grid)), []
        for start in range(0, len(probes), size):
            h = np.array([probes.values(k, self.design.x) for k in range(start, min(start + size, len(probes)))])
            paths.append(np.subtract(*self.count_paths(h, probes.times)))
        return np.concatenate(paths)

    def residual_process(self) -> ResidualProcess:
        def paths(design: Design, probes: Probes) -> Array:
            return (self if design is self.design else self.refit(design)).residual_paths(probes)

        return BootstrapProcess(self.design, paths)

    def residual_times(self) -> Array:
        return np.union1d(self.design.time, self.design.followup.max())

    def observed_and_expected(self) -> tuple[Array, Array]:
        design, alpha = self.design, self.found["alpha"]
        expected = sum(
            method(theta, alpha, level, at, of_cell)[1] * of_spell
            for method, theta, level, at, of_cell, of_spell in self.fitted_parts()
        )
        return sum_by(design.subject, design.response[:, 0], design.n), design.by_subject(np.asarray(expected))

    def check_tables(self) -> dict[str, list[dict[str, Any]]]:
        design = self.design
        groups = {"All": np.ones(len(design.x), dtype=bool)}
        for term, values in zip(design.terms, design.x.T):
            binary = len(np.unique(values)) == 2
            cut = values.min() if binary or np.median(values) == values.max() else np.median(values)
            groups[f"{term} = {values.max():g}" if binary else f"{term} > {cut:.4g}"] = values > cut
        ends = np.unique(np.append(spread_evenly(np.sort(design.time), 4)[:-1], design.followup.max()))
        observed, fitted = (np.diff(paths, prepend=0.0) for paths in self.count_paths(np.array([*groups.values()], float), ends))
        periods = [f"{start:.4g} to {end:.4g}" for start, end in zip([0, *ends], ends)]
        rows = [
            {"Group": group} | {period: f"{o:,.0f} / {e:,.1f}" for period, o, e in zip(periods, seen, expected)}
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
                steps = steps + psi * np.diff(knots) * self.iteration.frailty_rate
            else:
                steps = steps / (psi * (1 - theta)) if frailty == "negative" else steps * psi
            values = prefix_sums(survival(theta, during) * steps)
        elif quantity != "cumulative_rate":
            values = hazard
        at = times / cells.span
        left = np.searchsorted(knots, at, side="right") - 1
        right = np.minimum(left + 1, len(knots) - 1)
        share = np.divide(at - knots[left], knots[right] - knots[left], out=np.zeros(len(at)), where=right > left)
        result = np.where(share > 0, values[left] + share * (values[right] - values[left]), values[left])
        return survival(theta, result) if quantity == "survival" else result

    def highest_survival(self) -> float:
        """Among those at risk, on up to 500 of the grid's times."""
        cells, found, lowest = self.cells, self.found, 0.0
        offset, slope = cells.offsets @ found["alpha"], cells.z @ found["alpha"]
        for cell in spread_evenly(np.arange(len(cells.times)), int(np.clip(5e6 // len(slope), 50, 500))):
            inside = (cells.risk.first <= cell) & (cell < cells.risk.stop)
            lowest = min(lowest, found["hazard_baseline"][0, cell] + (offset + cells.times[cell] * slope)[inside].min())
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
            cautions.append("With theta at 0.5 or more the counts have infinite variance, so the intervals do not hold.")
        return cautions

    def remarks(self) -> list[str]:
        if not self.design.died.any():
            return ["There are no terminal events, so the terminal process is not fitted."]
        unused = int(self.found["unused_deaths"])
        what = counted(unused, "terminal event")
        return [f"The equation for theta leaves out {what} with no survivors to compare with."] if unused else []


def survival(theta: float, hazard: Array) -> Array:
    return np.asarray(np.exp(-hazard if theta == 0 else -np.log1p(theta * hazard) / theta))

"""The fixed-point iteration on (theta, alpha, LD), with Anderson acceleration.

Coefficient vectors have a place for every covariate, and zeros where a process does not use one.
A baseline is two rows: its values just before, and at, each grid time.
"""

from dataclasses import dataclass

import numpy as np

from pcmodels.arrays import Array, Arrays
from pcmodels.errors import FitError
from pcmodels.models.additive_frailty.cells import Cells, Events, InvalidWeights
from pcmodels.models.additive_frailty.updates import additive_equation, anderson_step, baseline_path, solve_definite
from pcmodels.processes.roots import require_regular

MAX_ROUNDS = 300
MEMORY = 5
TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Sums:
    """Risk-set sums at the jumps and at the cells' midpoints, and each spell's weighted time at risk."""

    jump: Array
    middle: Array
    exposure: Array


def middle_levels(baseline: Array) -> Array:
    levels: Array = baseline[0] / 2
    levels[1:] += baseline[1, :-1] / 2
    return levels


class Iteration:
    def __init__(self, cells: Cells, frailty: str, published: bool, frailty_unit: float | None) -> None:
        self.cells, self.frailty, self.published = cells, frailty, published
        self.frailty_rate = cells.span / frailty_unit if frailty_unit else 0.0
        members = cells.design.formula_columns
        self.rate_columns = np.array(members["response"], dtype=np.intp)
        self.hazard_columns = np.array(members.get("terminal", members["response"]), dtype=np.intp)
        self.p = cells.z.shape[1]

    def solve(self) -> Arrays:
        """Starts at zero, so that the first round is the fit with no frailty."""
        cells = self.cells
        point = np.zeros(1 + self.p + 2 * len(cells.times))
        images, residuals = np.empty((2, MEMORY + 1, len(point)))
        valid, remembered = point, 0
        with np.errstate(all="ignore"):
            for rounds in range(1, MAX_ROUNDS + 1):
                try:
                    found = self.round(point, check=rounds == 1)
                except InvalidWeights:
                    point, remembered = (point + valid) / 2, 0
                    continue
                image = np.concatenate([found["theta"], found["alpha"], found["hazard_baseline"].ravel()])
                valid = point
                point, change = anderson_step(point, image, images, residuals, remembered)
                remembered += 1
                if change < TOLERANCE or self.frailty == "none":
                    return found | {"iterations": np.array(rounds)}
        other = "shared" if self.frailty == "negative" else "negative"
        raise FitError(
            f"The response fit found no solution in {MAX_ROUNDS} rounds: 'theta' wandered to {valid[0]:.3g}. "
            f"There may be too few terminal events, or an association of the other sign. Try `frailty: {other}` or `none`."
        )

    def round(self, point: Array, check: bool) -> Arrays:
        cells = self.cells
        theta, alpha, hazard = float(point[0]), point[1 : 1 + self.p], point[1 + self.p :].reshape(2, -1)
        psi = self.sums("shared", theta, alpha, hazard)
        weights = psi if self.frailty in ("shared", "none") else self.sums(self.frailty, theta, alpha, hazard)
        beta, rate = self.process(cells.recurrences, self.rate_columns, weights, psi, "response" if check else "")
        new_alpha, new_hazard = np.zeros(self.p), np.zeros_like(hazard)
        if len(cells.dead):
            new_alpha, new_hazard = self.process(cells.deaths, self.hazard_columns, psi, None, "terminal" if check else "")
        new_theta, unused = 0.0, 0
        if self.frailty != "none":
            new_theta, unused = self.theta(theta, alpha, hazard, beta, rate, weights, psi, check)
        if not np.isfinite(new_theta + new_hazard[1, -1] + rate[1, -1]):
            raise InvalidWeights
        return {
            "theta": np.array([new_theta]),
            "alpha": new_alpha,
            "beta": beta,
            "hazard_baseline": new_hazard,
            "rate_baseline": rate,
            "unused_deaths": np.array(unused),
        }

    def sums(self, frailty: str, theta: float, alpha: Array, hazard: Array) -> Sums:
        """With the weights that the rate has under `frailty`. The hazard's are always those of `shared`."""
        cells = self.cells
        method = cells.inverse_frailty_sums if frailty == "negative" else cells.frailty_sums
        theta = 0.0 if frailty == "additive" else theta
        jump, _ = method(theta, alpha, hazard[0], cells.times, cells.width)
        return Sums(jump, *method(theta, alpha, middle_levels(hazard), cells.middles, cells.width))

    def process(self, events: Events, columns: Array, sums: Sums, psi: Sums | None, stage: str) -> tuple[Array, Array]:
        """U1 with U4, or U2 with U5. With a `stage`, a singular A is reported as that stage's."""
        cells = self.cells
        matrix, score = additive_equation(
            columns, cells.z, sums.exposure, sums.jump, sums.middle, cells.width, events.per_cell, events.z_sum
        )
        if stage:
            require_regular(matrix, [cells.design.terms[column] for column in columns], stage, 1e-2 * sums.exposure.sum())
        explained = None
        if self.frailty == "additive" and psi is not None:
            explained = self.frailty_rate * cells.width * psi.middle[:, 0] / sums.middle[:, 0]
            score -= self.frailty_rate * cells.width @ psi.middle[:, 1 + columns] - explained @ sums.middle[:, 1 + columns]
        coefficients, baseline = np.zeros(self.p), np.empty((2, len(cells.times)))
        coefficients[columns] = solve_definite(matrix, score)
        baseline_path(coefficients, sums.jump, sums.middle, cells.width, events.per_cell, baseline)
        return coefficients, baseline if explained is None else baseline - np.cumsum(explained)

    def mean_counts(
        self, spell: Array, cell: Array, theta: float, alpha: Array, hazard: Array, beta: Array, rate: Array
    ) -> tuple[Array, Array]:
        """omega2, the mean count of a survivor, and psi, for spells just before the given cells' ends."""
        cells, time = self.cells, self.cells.times[cell]
        integral = cells.z[spell] * time[:, None]
        if cells.design.time_varying:
            integral += cells.offsets[spell]
        side = int(self.published)  # the published U3 takes counts, and so their means, at t rather than t-
        psi, cumulative = 1 / (1 + theta * (hazard[0, cell] + integral @ alpha)), rate[side, cell] + integral @ beta
        if self.frailty == "additive":
            return cumulative + self.frailty_rate * time * psi, psi
        return (cumulative * psi if self.frailty == "shared" else cumulative / (psi * (1 - theta))), psi

    def theta(
        self, theta: float, alpha: Array, hazard: Array, beta: Array, rate: Array, weights: Sums, psi: Sums, check: bool
    ) -> tuple[float, int]:
        """U3, and how many deaths it could not use."""
        cells, p = self.cells, self.p
        cell, fitted = cells.deaths.cell, (theta, alpha, hazard, beta, rate)
        time, sums = cells.times[cell], weights.jump[cell]
        own, own_psi = self.mean_counts(cells.deaths.spell, cell, *fitted)
        usable = cells.survivors[cell] > 0.5
        if self.published:
            observed = np.bincount(cells.design.subject, cells.recurrences.marks, cells.design.n)[cells.dead]
            ratio = self.mean_ratios(fitted)[cell]
        else:
            total = rate[0, cell] * sums[:, 0] + time * (sums[:, 1 : 1 + p] @ beta)
            if cells.design.time_varying:
                total += sums[:, 1 + p :] @ beta
            if self.frailty == "additive":
                total += self.frailty_rate * time * psi.jump[cell, 0]
            total -= np.bincount(cell, own)[cell]
            observed, of_survivors = cells.counts_before_deaths
            # Before any recurrence the total is zero but for rounding, and such a death adds nothing.
            usable &= (total > 0) | (of_survivors[cell] + observed == 0)
            ratio = np.where(of_survivors[cell] > 0, of_survivors[cell] / total, 0.0)
        seen, expected = observed @ usable, np.where(usable, ratio * own, 0.0).sum()
        if check and expected == 0:
            raise FitError(
                "The response fit cannot estimate 'theta': it needs terminal events at times when others are still "
                "followed and have had recurrences. Use `frailty: none`."
            )
        unused = len(usable) - int(np.count_nonzero(usable))
        if self.frailty == "additive":
            return (seen - expected) / (self.frailty_rate * (time * own_psi) @ usable), unused
        return (seen / expected - 1) * (1 if self.frailty == "shared" else -1), unused

    def mean_ratios(self, fitted: tuple[float, Array, Array, Array, Array]) -> Array:
        """The published Q by cell: the mean, over survivors, of N(t) / omega2."""
        cells = self.cells
        spell, first, stop, count = cells.counted_stretches
        ratios = np.zeros(len(cells.times))
        for cell in np.unique(cells.deaths.cell):
            inside = (first <= cell) & (cell < stop)
            omega, _ = self.mean_counts(spell[inside], np.full(inside.sum(), cell), *fitted)
            ratios[cell] = (count[inside] / omega).sum() / max(cells.survivors[cell], 1.0)
        return ratios

"""The joint model's residual process, equation (8), and its null draws, equation (9)."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from pcmodels.inference.draws import Purpose, multipliers
from pcmodels.inference.probes import Probes
from pcmodels.inference.residual_processes import ADVICE
from pcmodels.inference.supremum import NullBlock
from pcmodels.models.joint_panel.equations import JointEquations
from pcmodels.models.joint_panel.kernels.residual_draws import (
    Perturbation,
    cumulate_marks,
    subtract_fitted_changes,
)
from pcmodels.models.joint_panel.resampling import PerturbedSets
from pcmodels.runtime.arrays import Array
from pcmodels.runtime.progress import track
from pcmodels.runtime.threads import batches, map_in_threads

PATH_ENTRIES = 8_000_000


class JointResiduals:
    def __init__(self, estimator: JointEquations) -> None:
        self.estimator = estimator
        self._paths = cache(partial(PatternPaths, estimator))

    def observed(self, probes: Probes) -> Array:
        return self._paths(probes).observed()

    def null(self, probes: Probes, seed: int, draws: int) -> Iterator[NullBlock]:
        paths, n = self._paths(probes), probes.design.n
        self.estimator.prepare_for_threads()
        largest = max(max(paths.values.shape) * len(probes.times), 4 * n)
        pieces = batches(range(draws), int(np.clip(PATH_ENTRIES // largest, 4, 100)))

        def one(piece: range) -> NullBlock:
            return range(len(probes)), piece, paths.null(multipliers(seed, Purpose.LACK_OF_FIT, piece, n))

        # A few at a time, so that finished blocks do not pile up.
        groups = (pieces[start : start + 4] for start in range(0, len(pieces), 4))
        blocks = (
            block
            for some in groups
            for block in map_in_threads(one, some, size=paths.sets.work, threshold=5_000)
        )
        return track(blocks, len(pieces), "The lack-of-fit test", ADVICE)


class PatternPaths:
    """Cumulative residuals of each covariate pattern, combined into those of the probes."""

    def __init__(self, estimator: JointEquations, probes: Probes) -> None:
        design = estimator.design
        self.estimator = estimator
        self.marks = design.running_totals[:, 0]
        # Paths stay level where all the counts are zero, so they are worked out at the other times only.
        moves = np.zeros(len(probes.times), dtype=bool)
        moves[[0, -1]] = moves[np.searchsorted(probes.times, design.time[self.marks > 0])] = True
        times, self.latest_move = probes.times[moves], np.cumsum(moves) - 1
        self.sets = estimator.comparison_sets(estimator.settings.risk_levels, breaks=times)
        self.values = probes.matrix(design.x[self.sets.pattern_leaders])
        self.ends = np.searchsorted(self.sets.epoch_times, times, side="right")
        self.weighted = self.sets.weighted(estimator.coefficients("response"))
        self.period = np.searchsorted(times, design.time)

    def observed(self) -> Array:
        # Scaling every subject's weight w by 1 + e adds e times the fitted marks, if the rates stay put.
        n, terms = self.estimator.design.z.shape
        zero = np.zeros((n, 1))
        by_epoch = np.zeros((len(self.sets.epoch_step), 1))
        paths = self._marked(np.ones((n, 1)))
        change = Perturbation(zero, np.ones((n, 1)), zero, zero, by_epoch, np.zeros((terms, 1)))
        self._compensate(paths, change, window=0.0)
        return self._combine(paths)[:, :, 0]

    def null(self, normal: Array) -> Array:
        estimator, sets, z = self.estimator, self.sets, self.estimator.design.z
        eta, hazard = estimator.terminal_changes(normal)
        paths, deaths = self._marked(normal), int(estimator.design.died.sum())
        if sets.layout.published and deaths:
            weights = np.column_stack([self.weighted[0]] * 2)
            marks = np.column_stack([estimator.marks["response"], self.marks])
            perturbed, response = PerturbedSets(sets, weights, marks, eta, hazard), estimator.linearised[1]
            omega = perturbed.score_and_path_changes(self.weighted, self.ends, paths)
            theta = response.changes(normal, omega)
        else:
            theta = estimator.coefficient_changes(normal, eta, hazard)[1]
        theta = np.ascontiguousarray(theta.T)
        log_hazard = hazard / np.append(1.0, sets.terminal.hazard[1:])[:, None]
        log_risk = z @ eta
        change = Perturbation(
            normal,
            normal + z @ theta,
            log_risk,
            log_hazard.take(sets.exit_step, axis=0) + log_risk,
            log_hazard.take(sets.epoch_step, axis=0),
            theta,
        )
        self._compensate(paths, change, 0.0 if sets.layout.published or not deaths else edge_window(deaths))
        return self._combine(paths)

    def _marked(self, case_weights: Array) -> Array:
        paths = np.zeros((self.values.shape[1], len(self.ends), case_weights.shape[1]))
        cumulate_marks(
            self.estimator.design.subject, self.sets.pattern_of, self.period, self.marks, case_weights, paths
        )
        return paths

    def _compensate(self, paths: Array, change: Perturbation, window: float) -> None:
        sets, died = self.sets, self.estimator.design.died
        marks = self.marks[sets.visit_order]
        subtract_fitted_changes(
            sets.layout,
            sets.levels,
            self.weighted,
            marks,
            change,
            died,
            window,
            self.ends,
            sets.pattern_of,
            paths,
        )

    def _combine(self, paths: Array) -> Array:
        return np.asarray(np.tensordot(self.values, paths, axes=1).take(self.latest_move, axis=1))


def edge_window(deaths: int) -> float:
    """The width, in log cumulative hazard, of the band along a set's edge: the rate for a one-sided window."""
    return float(2.0 * deaths ** (-1 / 3))

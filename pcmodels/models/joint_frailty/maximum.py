"""Newton's method on the effects, with the jumps following. It stops only where the information is definite."""

from typing import NamedTuple

import numpy as np

from pcmodels.errors import FitError
from pcmodels.models.joint_frailty.likelihood import Likelihood, Point
from pcmodels.runtime.arrays import Array

MOST_ITERATIONS = 150
NEARBY = 30  # final steps, within which the information, the costly part of a step, is kept
SMALLEST_THETA, LARGEST_THETA, LARGEST_ALPHA = 1e-5, 200.0, 30.0
SLIGHT_THETA = 0.1  # below which a runaway alpha means that there is no frailty to scale


class Maximum(NamedTuple):
    point: Point | None  # None if it lies at theta = 0
    iterations: int


def climb(likelihood: Likelihood, start: Array, free: Array, final_step: float) -> Maximum:
    point, tolerance, moved = Point(likelihood, start), 0.03, np.inf
    for iteration in range(1, MOST_ITERATIONS + 1):
        if moved > NEARBY * final_step:
            profile, moved = point.profile(free, tolerance), 0.0
        step, definite = _newton_step(point, *profile, tolerance)
        size = float(np.abs(step).max())
        moved += size if definite else np.inf  # a stale one could never become definite
        if size < final_step and definite:
            return Maximum(Point(likelihood, point.parameters + step), iteration)
        if (higher := _higher(point, step)) is None:
            break
        point, tolerance = higher, float(np.clip(size, 1e-3, 0.03))
        theta, alpha = np.exp(point.parameters[likelihood.theta]), point.parameters[likelihood.alpha]
        runaway = likelihood.alpha in free and abs(alpha) > LARGEST_ALPHA
        if theta < SMALLEST_THETA or (runaway and theta < SLIGHT_THETA):
            return Maximum(None, iteration)
        if runaway or theta > LARGEST_THETA:
            break
    raise FitError(
        f"The joint fit has no maximum: it ended at theta = {np.exp(point.parameters[likelihood.theta]):.3g} "
        f"and alpha = {point.parameters[likelihood.alpha]:.3g}. Usually there are too few deaths or events to tell "
        "how the two are linked. Fix `alpha`, such as at 1, or use fewer covariates."
    )


def _newton_step(point: Point, directions: Array, information: Array, tolerance: float) -> tuple[Array, bool]:
    """Where the likelihood is not concave, the curvatures' signs are turned."""
    of_jumps = point.solve_jumps(point.score[:, None], tolerance)
    score = directions.T @ (point.score - point.information_times(of_jumps)[:, 0])
    if not (np.isfinite(information).all() and np.isfinite(score).all()):
        return np.full(len(directions), np.nan), False
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-12))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    change = vectors @ (vectors.T @ (score / scale) / np.maximum(np.abs(values), 1e-8)) / scale
    return of_jumps[:, 0] + directions @ change, bool(values.min() > 1e-8)


def _higher(point: Point, step: Array) -> Point | None:
    likelihood, parameters = point.likelihood, point.parameters
    if not np.isfinite(step).all():
        return None
    bounds = np.full(len(step), 3.0)
    bounds[: likelihood.theta] += np.abs(parameters[: likelihood.theta])
    bounds[likelihood.theta], bounds[likelihood.alpha] = 1.5, 1 + abs(parameters[likelihood.alpha]) / 2
    fraction = 1 / max(1.0, float((np.abs(step) / bounds).max()))
    for _ in range(30):
        trial = Point(likelihood, parameters + fraction * step)
        if trial.value >= point.value - 1e-11 * abs(point.value):  # the last steps gain less than rounding
            return trial
        fraction /= 2
    return None

"""Newton's method for estimating equations in standardised covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pcmodels.errors import FitError
from pcmodels.runtime.arrays import Array, Arrays

Equation = Callable[[Array], tuple[Array, Array]]  # coefficients -> (score, minus its derivative)

MAX_ITERATIONS = 60
LARGEST_STEP = 3.0
# Convergence is quadratic, so a final step of this size leaves an error near its square.
FINAL_STEP = 1e-7
SINGULAR = 1e-10


@dataclass(frozen=True)
class Root:
    coefficients: Array
    iterations: int

    def arrays(self) -> Arrays:
        return {"coefficients": self.coefficients, "iterations": np.array(self.iterations)}


def find_root(equation: Equation, terms: Sequence[str], stage: str, start: Array | None = None) -> Root:
    """Solve `equation`, or raise a FitError that names the stage and the likely covariate.

    Where the root lies at infinity the score dies away but the Newton step does not, so
    convergence is judged on the step.
    """
    coefficients = np.zeros(len(terms)) if start is None else start.copy()
    if not terms:
        return Root(coefficients, 0)
    with np.errstate(all="ignore"):
        score, information = equation(coefficients)
        require_regular(information, terms, stage)
        floor = SINGULAR * np.abs(information).max()
        for iteration in range(1, MAX_ITERATIONS + 1):
            try:
                inverse = np.linalg.inv(information)
            except np.linalg.LinAlgError:
                break
            if np.abs(inverse).max() * floor > 1:
                break
            step = inverse @ score
            size = float(np.abs(step).max())
            if size < FINAL_STEP:
                return Root(coefficients + step, iteration)
            # One extreme value inflates a covariate's scale, and so its coefficient. The bound grows to reach that.
            bound = size if size <= LARGEST_STEP else max(LARGEST_STEP, np.abs(coefficients).max())
            moved = _damped_step(equation, coefficients, step, inverse, min(1.0, bound / size))
            if moved is None:
                break
            coefficients, score, information = moved
    raise no_finite_root(stage, terms[int(np.argmax(np.abs(coefficients)))])


def no_finite_root(stage: str, term: str) -> FitError:
    return FitError(
        f"The {stage} fit has no finite solution: the coefficient of '{term}' runs off to infinity. "
        f"Usually one group or extreme of '{term}' has no {stage} events, or all of them. "
        "Merge sparse levels or remove the covariate."
    )


def require_regular(information: Array, terms: Sequence[str], stage: str, size: float = 1e-2) -> None:
    """Raise a FitError if some combination of the terms carries no information, on the scale `size`."""
    if not terms:
        return
    if not np.isfinite(information).all():
        worst = terms[int(np.argmax(~np.isfinite(information).all(axis=1)))]
        raise FitError(f"The {stage} fit overflowed, probably because of extreme values of '{worst}'.")
    singular_values = np.linalg.svd(information, compute_uv=False)
    if singular_values[-1] <= SINGULAR * max(singular_values[0], size):
        loading = np.abs(np.linalg.svd(information)[2][-1])
        named = ", ".join(f"'{term}'" for term, part in zip(terms, loading) if part > 0.1 * loading.max())
        raise FitError(
            f"The {stage} fit is singular: among the subjects that it compares, {named} is constant or "
            "collinear. Remove a covariate or merge sparse levels."
        )


def _damped_step(
    equation: Equation, coefficients: Array, step: Array, inverse: Array, fraction: float
) -> tuple[Array, Array, Array] | None:
    """Halve the step until the correction that would follow it is shorter (Deuflhard's test)."""
    for _ in range(25):
        trial = coefficients + fraction * step
        score, information = equation(trial)
        correction = inverse @ score
        if correction @ correction < step @ step and np.isfinite(information).all():
            return trial, score, information
        fraction /= 2
    return None

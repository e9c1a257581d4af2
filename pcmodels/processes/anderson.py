"""Anderson acceleration, compiled so that a whole fit can run without the GIL."""

import numpy as np

from pcmodels.runtime.arrays import Array
from pcmodels.runtime.kernels import kernel


@kernel
def solve_definite(matrix: Array, vector: Array, floors: Array) -> Array:
    """Elimination without pivoting, for a small positive definite matrix. NaN if a pivot is not above its floor."""
    size, work, solution = len(vector), matrix.copy(), vector.copy()
    for a in range(size):
        pivot = work[a, a] if work[a, a] > floors[a] else np.nan
        solution[a] /= pivot
        for c in range(size):
            work[a, c] /= pivot
        for b in range(size):
            factor = work[b, a] if b != a else 0.0
            solution[b] -= factor * solution[a]
            for c in range(size):
                work[b, c] -= factor * work[a, c]
    return solution


@kernel
def anderson_step(
    point: Array, image: Array, images: Array, residuals: Array, gram: Array, rounds: int
) -> float:
    """Move `point` to the mix of the remembered images whose mixed residual is least.

    `images`, `residuals` and `gram` hold the differences between rounds, and in their last row
    the round before this one. Returns the largest relative change from `point` to `image`.
    """
    memory, size = len(images) - 1, len(point)
    slot, count, change = (rounds - 1) % memory, min(rounds, memory), 0.0
    for j in range(size):
        residual = image[j] - point[j]
        images[slot, j], residuals[slot, j] = image[j] - images[memory, j], residual - residuals[memory, j]
        images[memory, j], residuals[memory, j], point[j] = image[j], residual, image[j]
    for j in range(size):
        change = max(change, abs(residuals[memory, j]) / max(1.0, abs(image[j])))
    target, system = np.empty(count), np.empty((count, count))
    for a in range(count):
        with_newest, with_residual = 0.0, 0.0
        for j in range(size):
            with_newest += residuals[a, j] * residuals[slot, j]
            with_residual += residuals[a, j] * residuals[memory, j]
        gram[a, slot], gram[slot, a], target[a] = with_newest, with_newest, with_residual
    for a in range(count):
        for b in range(count):
            system[a, b] = gram[a, b] * (1 + 1e-11 * (a == b))
    shares = solve_definite(system, target, np.zeros(count))
    for a in range(count):
        share = shares[a] if np.isfinite(shares[a]) else 0.0
        for j in range(size):
            point[j] -= share * images[a, j]
    return change

"""Kernels for one round of the iteration. They are small, but a bootstrap runs them very often."""

import numpy as np

from pcmodels.arrays import Array
from pcmodels.runtime.kernels import kernel


@kernel
def additive_equation(
    columns: Array, z: Array, exposure: Array, jump: Array, middle: Array, width: Array, events: Array, z_sum: Array
) -> tuple[Array, Array]:
    """A, and the sum of (Z - Zw) dN. Column 0 of the sums `jump` and `middle` is the weight, and 1 + c is Z_c."""
    p = len(columns)
    matrix, score = np.zeros((p, p)), np.empty(p)
    for a in range(p):
        total = z_sum[columns[a]]
        for k in range(len(width)):
            total -= events[k] * jump[k, 1 + columns[a]] / jump[k, 0]
        score[a] = total
        for b in range(a + 1):
            total = 0.0
            for row in range(len(z)):
                total += exposure[row] * z[row, columns[a]] * z[row, columns[b]]
            for k in range(len(width)):
                total -= width[k] * middle[k, 1 + columns[a]] * middle[k, 1 + columns[b]] / middle[k, 0]
            matrix[a, b] = matrix[b, a] = total
    return matrix, score


@kernel
def baseline_path(coefficients: Array, jump: Array, middle: Array, width: Array, events: Array, path: Array) -> None:
    """Fill path[0] with the baseline just before each time, and path[1] with it at that time."""
    level = 0.0
    for k in range(len(width)):
        drift = 0.0
        for column in range(len(coefficients)):
            drift += coefficients[column] * middle[k, 1 + column]
        level -= width[k] * drift / middle[k, 0]
        path[0, k] = level
        level += events[k] / jump[k, 0]
        path[1, k] = level


@kernel
def solve_definite(matrix: Array, vector: Array) -> Array:
    """Elimination without pivoting, for a small positive definite matrix. Otherwise NaN."""
    size, work, solution = len(vector), matrix.copy(), vector.copy()
    for a in range(size):
        if not work[a, a] > 1e-13 * matrix[a, a]:
            solution[:] = np.nan
            return solution
        for b in range(size):
            if b != a:
                factor = work[b, a] / work[a, a]
                solution[b] -= factor * solution[a]
                for c in range(size):
                    work[b, c] -= factor * work[a, c]
    for a in range(size):
        solution[a] /= work[a, a]
    return solution


@kernel
def anderson_step(point: Array, image: Array, images: Array, residuals: Array, rounds: int) -> tuple[Array, float]:
    """Record round number `rounds`; return the next point and the size of this round's change.

    The point is the mix of the remembered images whose mixed residual is least.
    """
    memory, size = images.shape
    newest, change = rounds % memory, 0.0
    for j in range(size):
        images[newest, j], residuals[newest, j] = image[j], image[j] - point[j]
        change = max(change, abs(residuals[newest, j]) / max(1.0, abs(image[j])))
    count = min(rounds, memory - 1)
    gram, target, mixed = np.empty((count, count)), np.empty(count), image.copy()
    for a in range(count):
        left, total = (rounds - 1 - a) % memory, 0.0
        for j in range(size):
            total += (residuals[newest, j] - residuals[left, j]) * residuals[newest, j]
        target[a] = total
        for b in range(a + 1):
            right, total = (rounds - 1 - b) % memory, 0.0
            for j in range(size):
                total += (residuals[newest, j] - residuals[left, j]) * (residuals[newest, j] - residuals[right, j])
            gram[a, b] = gram[b, a] = total
        gram[a, a] *= 1 + 1e-11
    shares = solve_definite(gram, target)
    for a in range(count):
        if np.isfinite(shares[a]):
            left = (rounds - 1 - a) % memory
            for j in range(size):
                mixed[j] -= shares[a] * (image[j] - images[left, j])
    return mixed, change

"""Random draws. Draw b depends only on the seed, its purpose and b, never on cores or shards."""

from enum import IntEnum

import numpy as np

from pcmodels.arrays import Array


class Purpose(IntEnum):
    VARIANCE = 1
    LACK_OF_FIT = 2
    CURVES = 3
    SIMULATION = 4


def generator(seed: int, purpose: Purpose, *position: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(purpose, *position))))


def multipliers(seed: int, purpose: Purpose, draws: range, n: int) -> Array:
    """Standard normal multipliers: a row per subject, and a column per draw."""
    values = np.empty((len(draws), n))
    for row, draw in enumerate(draws):
        generator(seed, purpose, draw).standard_normal(out=values[row])
    return np.ascontiguousarray(values.T)


def resampled_subjects(seed: int, purpose: Purpose, draw: int, n: int) -> Array:
    return np.sort(generator(seed, purpose, draw).integers(n, size=n))

"""What the transcriptions share. Nothing here comes from pcmodels but the layout of a Design."""

import dataclasses

import numpy as np
from scipy import optimize


def newton(score, size):
    """The root of `score`, by a general solver with numerical derivatives."""
    if size == 0:
        return np.zeros(0)
    solution = optimize.root(score, np.zeros(size), method="hybr", options={"xtol": 1e-13, "factor": 0.5})
    assert np.abs(score(solution.x)).max() < 1e-7
    return solution.x


def covariates_at(design, times):
    """X_i(t), indexed by subject, time and term. A spell holds just after its start."""
    x = np.empty((design.n, len(times), design.x.shape[1]))
    for subject, start, row in zip(design.spell_subject, design.spell_start, design.x):
        x[subject, (times > start) | (start == 0)] = row
    return x


def covariate_integrals(design, times):
    """The integral of X_i over (0, t], indexed by subject, time and term."""
    integral = np.zeros((design.n, len(times), design.x.shape[1]))
    for spell, (subject, start, row) in enumerate(zip(design.spell_subject, design.spell_start, design.x)):
        last = spell + 1 == len(design.x) or design.spell_subject[spell + 1] != subject
        end = np.inf if last else design.spell_start[spell + 1]
        integral[subject] += np.clip(times - start, 0, end - start)[:, None] * row
    return integral


def columns_of(design):
    """A column for each time at which a stratum has a record, in order of time; and who belongs to each column."""
    times, stratum = np.unique(np.column_stack([design.time, design.stratum[design.subject]]), axis=0).T
    return times, design.stratum[:, None] == stratum


def followed(design, times):
    return (design.entry[:, None] < times) & (times <= design.followup[:, None])


def exposure_of(design):
    offset = np.zeros(design.n) if design.offset is None else design.offset[design.spell_start == 0]
    return np.exp(offset - np.average(offset, weights=design.weights))[:, None]


def cumulated(steps, times):
    """Up to each distinct time."""
    return np.cumsum(steps, axis=-1)[..., np.searchsorted(times, np.unique(times), side="right") - 1]


def on_grid(design, times, values, member=True):
    """Each record's value at its subject and time, and zero elsewhere."""
    grid = np.zeros((design.n, len(times)))
    np.add.at(grid, design.subject, (design.time[:, None] == times) * np.reshape(values, (-1, 1)))
    return grid * member


def running_totals(design, column=slice(None)):
    return np.array(
        [
            design.response[(design.subject == i) & (design.time <= t), column].sum()
            for i, t in zip(design.subject, design.time)
        ]
    )


def case_weight_derivatives(statistic, n, subjects, step=1e-4):
    """Central differences of `statistic(case_weights)`, a row for each of `subjects`."""
    return np.array(
        [(statistic(1 + step * row) - statistic(1 - step * row)) / (2 * step) for row in np.eye(n)[subjects]]
    )


def probe_on_grid(design, values, times):
    """A value for each spell, spread over subjects and times."""
    return covariates_at(dataclasses.replace(design, x=values[:, None]), times)[:, :, 0]

"""The joint model's lattice, checked: `python -m benchmarks.lattice exact | finer | calibration | crossing`."""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd

import pcmodels as pcm
from benchmarks.tables import header, row
from pcmodels.fitting.fit import fitted_of
from pcmodels.models.joint.engines import LATTICE, Engines
from pcmodels.models.joint.exact.sets import Rounding
from pcmodels.models.joint.lattice.grid import Fineness
from pcmodels.runtime.threads import single_threaded_blas
from tests.studies import QUARTERLY, QUARTERLY_EFFECTS, crossing_hazards, quarterly

DESIGNS = {"plain": {}, "skewed": {"skewed": True}, "tied": {"tied": True}, "30 deaths": {"deaths": 30}}
MODEL = pcm.JointPanel(QUARTERLY, weight="efficient")
TRUTH = np.array(QUARTERLY_EFFECTS["response"] + QUARTERLY_EFFECTS["visits"])


def distances(engine, sizes):
    """The largest over beta and gamma, in standard errors."""
    header("n", *DESIGNS)
    for n in sizes:
        found = []
        for design in DESIGNS.values():
            fit = MODEL.fit(quarterly(n, **design))
            table, own = fit.table(), fitted_of(fit).estimator
            other = type(own)(MODEL, own.design)
            other.engines = Engines(engine, engine)
            with single_threaded_blas():
                found.append(np.abs((other.fit().estimate - table.estimate) / table.se).max())
        row(f"{n:,}", *found)


def exact(*sizes):
    distances(Rounding(), sizes or (3000, 12_000, 30_000))


def finer(*sizes):
    distances(Fineness(2 * LATTICE.factor), sizes or (1_000_000,))


def calibration(replicates=1000, n=5000):
    covered, p_values = [], []
    for seed in range(replicates):
        fit = MODEL.fit(quarterly(n, seed))
        table = fit.table()[: len(TRUTH)]
        covered.append((table.lower < TRUTH) & (table.upper > TRUTH))
        trend = fit.proportionality().query("process == 'visits'").p_value.iloc[-1]
        p_values.append([fit.lack_of_fit(200, seed).p_value, trend])
    curved = (MODEL.fit(quarterly(n, seed, curvature=0.04)) for seed in range(replicates // 5))
    power = np.mean([fit.lack_of_fit(200, seed).p_value < 0.05 for seed, fit in enumerate(curved)])
    coverage = np.mean(covered, axis=0)
    header("least coverage", "mean", "greatest", "size: lack of fit", "size: proportional visits", "power")
    row(coverage.min(), coverage.mean(), coverage.max(), *np.mean(np.less(p_values, 0.05), axis=0), power)


def crossing(replicates=1000, n=2000):
    """Where the arms' hazards of death cross."""
    header("terminal_formula", "weight", "bias", "SD", "coverage")
    for terminal, weight in itertools.product(("~ strata(x)", "~ x"), ("one", "efficient")):
        model = pcm.JointPanel("count ~ x", terminal_formula=terminal, weight=weight)
        rows = pd.concat(model.fit(crossing_hazards(n, seed)).table()[:1] for seed in range(replicates))
        covered = (rows.lower < -0.5) & (rows.upper > -0.5)
        row(terminal, weight, rows.estimate.mean() + 0.5, rows.estimate.std(), covered.mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {work.__name__: work for work in (exact, finer, calibration, crossing)}[sys.argv[1]](
        *map(int, sys.argv[2:])
    )

"""Which engine gives a fit's estimates, and which its standard errors. Size decides, never the clock."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from pcmodels.models.joint_panel.exact.sets import ComparisonSets, Rounding
from pcmodels.models.joint_panel.lattice.grid import Fineness
from pcmodels.models.joint_panel.lattice.sets import LatticeSets
from pcmodels.models.joint_panel.strata import StratifiedSets, Stratum
from pcmodels.processes.rates import Rates
from pcmodels.processes.weights import Weight
from pcmodels.runtime.arrays import Array

Engine = Rounding | Fineness
LATTICE = Fineness(32)
# A check needs only to keep its size, and need not come close to the exact one's statistic.
LATTICE_OF_CHECKS = Fineness(12)
# From this many subjects the perturbed sets are smooth enough for an influence function to replace their draws.
LARGE = 1000
# Work is risks x (subjects + visits) x (terms + 2). This much takes about a second.
MOST_EXACT_WORK = 2e8
# A number of resamples asks for the paper's draws, so its fit stays exact for about a minute.
MOST_WORK_FOR_DRAWS = 1.4e10
WORK_OF_A_LATTICE = 3e6  # however small its stratum


class Options(Protocol):
    equations: str
    weight: Weight | Literal["efficient"]
    tau: float | None
    risk_levels: int | Literal["auto"] | None
    resamples: int | Literal["auto"]
    variance: str


class Engines(NamedTuple):
    estimates: Engine
    errors: Engine

    @classmethod
    def chosen(cls, settings: Options, n: int, strata: Sequence[Stratum]) -> "Engines":
        exact = Rounding(None if settings.risk_levels == "auto" else settings.risk_levels)
        if settings.equations == "published" or n < LARGE:
            return cls(exact, exact)
        has_count = settings.resamples not in ("auto", 0)
        most = MOST_WORK_FOR_DRAWS if has_count else MOST_EXACT_WORK + WORK_OF_A_LATTICE * len(strata)
        if settings.risk_levels == "auto" and sum(map(_exact_work, strata)) > most:
            return cls(LATTICE, LATTICE)
        return cls(exact, exact if has_count else LATTICE)

    def stored(self) -> Array:
        """Each one's fineness, or 0 where it is the exact engine."""
        return np.array([own.factor if isinstance(own, Fineness) else 0.0 for own in self])

    @classmethod
    def from_stored(cls, settings: Options, factors: Array) -> "Engines":
        exact = Rounding(None if settings.risk_levels == "auto" else settings.risk_levels)
        return cls(*(Fineness(factor) if factor else exact for factor in factors.tolist()))


def sets_of(cox: Rates, strata: list[Stratum], engine: Engine, *, published: bool) -> StratifiedSets[Any]:
    if isinstance(engine, Fineness):
        strata = [own.by_risk for own in strata]
        return StratifiedSets(cox, strata, [LatticeSets(own.design, own.terminal, engine) for own in strata])
    sets = [ComparisonSets(own.design, own.terminal, engine, published=published) for own in strata]
    return StratifiedSets(cox, strata, sets)


def _exact_work(stratum: Stratum) -> float:
    design = stratum.design
    risks = len(np.unique(stratum.terminal.log_risks(design)))
    return risks * (design.n + len(design.time)) * (len(design.terms) + 2.0)

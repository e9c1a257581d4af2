"""Running replicates. Replicate r depends only on the seed, the cell's parameters and r."""

import hashlib
import json
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pcmodels.design.features import Needs
from pcmodels.design.prepared import Prepared
from pcmodels.errors import FitError
from pcmodels.fitting.abilities import Residuals
from pcmodels.fitting.fitted import Fitted, prepare_for
from pcmodels.fitting.functional_form import functional_form_tests
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import declaration, request_of
from pcmodels.fitting.summary import test_rows
from pcmodels.inference.draws import Purpose, generator
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.runtime.progress import track
from pcmodels.runtime.threads import single_threaded_blas
from pcmodels.simulation.experiment import Experiment
from pcmodels.simulation.generator import Generator, draw_with
from pcmodels.study.contents import StudyData

VALUES = ("estimate", "se", "lower", "upper", "p_value")
TEST = "test"  # in the place of a process
FAILURE = "failure"
Key = tuple[str, str, str]  # estimator, process, term


@dataclass(frozen=True, eq=False)
class Replicates:
    """A row of VALUES for each cell, replicate and key. A failed fit is one row, with its reason as the term."""

    keys: list[Key]
    index: Array  # cell, replicate and key
    values: Array

    def to_bundle(self) -> tuple[Arrays, dict[str, Any]]:
        return {"index": self.index, "values": self.values}, {"keys": self.keys}

    @classmethod
    def from_bundle(cls, arrays: Arrays, header: dict[str, Any]) -> "Replicates":
        return cls([(a, b, c) for a, b, c in header["keys"]], arrays["index"], arrays["values"])

    @classmethod
    def joined(cls, parts: list["Replicates"]) -> "Replicates":
        keys = list(dict.fromkeys(key for part in parts for key in part.keys))
        renumbered = [np.array([keys.index(key) for key in part.keys])[part.index[:, 2]] for part in parts]
        index = np.concatenate([part.index for part in parts])
        index[:, 2] = np.concatenate(renumbered)
        return cls(keys, index, np.concatenate([part.values for part in parts]))


def run_replicates(experiment: Experiment, replicates: range) -> Replicates:
    keys: dict[Key, int] = {}
    index, values = [], []
    streams = [_stream(cell) for cell in experiment.cells]
    work = ((replicate, cell) for replicate in replicates for cell in enumerate(experiment.cells))
    advice = "Ask for fewer replicates, or run the shards on a cluster."
    for replicate, (position, cell) in track(work, len(replicates) * len(streams), "The simulation", advice):
        rng = generator(experiment.seed, Purpose.SIMULATION, streams[position], replicate)
        study, seed = draw_with(cell, rng), int(rng.integers(2**63))
        prepared: dict[Hashable, Prepared] = {}
        for label, model in experiment.models.items():
            with single_threaded_blas():
                rows = list(_rows(replace(model, seed=seed), study, prepared, experiment))
            for row in rows:
                index.append(
                    (position, replicate, keys.setdefault((label, row["process"], row["term"]), len(keys)))
                )
                values.append([row.get(name, np.nan) for name in VALUES])
    return Replicates(list(keys), np.array(index), np.array(values))


def _stream(cell: Generator) -> int:
    """From the parameters that differ from their defaults, so that a new parameter changes no old result."""
    changed = {p.name: getattr(cell, p.name) for p in fields(cell) if getattr(cell, p.name) != p.default}
    return int(hashlib.sha256(json.dumps(changed, sort_keys=True).encode()).hexdigest()[:16], 16)


def _prepare_once(model: Model, study: StudyData, known: dict[Hashable, Prepared]) -> Prepared:
    """Models that ask the same of the data share one design."""
    needs = (getattr(declaration(model), need.name) for need in fields(Needs) if need.name != "name")
    key = (repr(request_of(model)), *needs)
    if key not in known:
        known[key] = prepare_for(model, study)
    return known[key]


def _rows(
    model: Model, study: StudyData, prepared: dict[Hashable, Prepared], experiment: Experiment
) -> Iterator[dict[str, Any]]:
    try:
        fit = Fitted.of(model, _prepare_once(model, study, prepared))
        rows = fit.summary.rows()
        tests = fit.test_rows()
        if experiment.draws and isinstance(fit.estimator, Residuals):
            check = fit.estimator.lack_of_fit(model.seed, experiment.draws)
            tests.append({"test": "lack_of_fit", "p_value": check.p_value})
        if experiment.functional_form:
            tests += test_rows(functional_form_tests(model, fit.estimator))
    except FitError as error:
        yield {"process": FAILURE, "term": str(error).split(": ")[0].split(". ")[0]}
        return
    yield from rows
    yield from ({"process": TEST, "term": test["test"], "p_value": test["p_value"]} for test in tests)

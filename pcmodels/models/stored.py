"""A fit as one Parquet file."""

from pathlib import Path

import numpy as np

from pcmodels._version import __version__
from pcmodels.arrays import Array
from pcmodels.data.prepared import Prepared
from pcmodels.errors import DataError
from pcmodels.models.base import Model
from pcmodels.models.estimator import State
from pcmodels.models.registry import build_model
from pcmodels.processes.weights import TabulatedWeight, time_weights
from pcmodels.runtime.bundles import prefixed, read_bundle, under, write_bundle


def write_fit(path: str | Path, model: Model, prepared: Prepared, state: State, draws: Array) -> None:
    data, data_header = prepared.to_bundle()
    arrays = prefixed("data", data) | {"draws": draws}
    for stage, found in state.items():
        arrays |= prefixed(stage, found)
    settings = model._settings()
    if callable(settings.get("weight")):
        times = np.unique(prepared.design.time)
        values = time_weights(settings.pop("weight"), times, prepared.design.followup)
        arrays |= prefixed("weight", {"times": times, "values": values})
    header = {"model": model._about.name, "settings": settings, "data": data_header, "pcmodels": __version__}
    write_bundle(path, arrays, header)


def read_fit(path: str | Path) -> tuple[Model, Prepared, State, Array]:
    arrays, header = read_bundle(path)
    if "model" not in header:
        raise DataError(f"{path} is a pcmodels file, but not a saved fit.")
    settings = header["settings"]
    if weight := under("weight", arrays):
        settings["weight"] = TabulatedWeight(**weight)
    model = build_model(header["model"], settings)
    state = {stage: under(stage, arrays) for stage in model._about.estimator.stages}
    return model, Prepared.from_bundle(under("data", arrays), header["data"]), state, arrays["draws"]

"""A fit as one Parquet file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pcmodels._version import __version__
from pcmodels.design.prepared import Prepared
from pcmodels.errors import DataError
from pcmodels.fitting.fitted import Fitted
from pcmodels.fitting.settings import Settings, declaration, settings_of
from pcmodels.processes.weights import TabulatedWeight, time_weights
from pcmodels.runtime.bundles import prefixed, read_bundle, under, write_bundle


def write_fit(path: str | Path, fitted: Fitted) -> None:
    model, prepared = fitted.model, fitted.prepared
    data, data_header = prepared.to_bundle()
    arrays = prefixed("data", data) | {"draws": fitted.draws}
    for stage, found in fitted.estimator.state.items():
        arrays |= prefixed(stage, found)
    settings = settings_of(model)
    if callable(settings.get("weight")):
        times = np.unique(prepared.design.time)
        values = time_weights(settings.pop("weight"), times, prepared.design)
        arrays |= prefixed("weight", {"times": times, "values": values})
    header = {
        "model": declaration(model).name,
        "settings": settings,
        "data": data_header,
        "pcmodels": __version__,
    }
    write_bundle(path, arrays, header)


def read_fit(path: str | Path, build_model: Callable[[str, dict[str, Any]], Settings]) -> Fitted:
    arrays, header = read_bundle(path)
    if "model" not in header:
        raise DataError(f"{path} is a pcmodels file, but not a saved fit.")
    settings = header["settings"]
    if weight := under("weight", arrays):
        settings["weight"] = TabulatedWeight(**weight)
    model = build_model(header["model"], settings)
    state = {stage: under(stage, arrays) for stage in declaration(model).estimator.stages}
    prepared = Prepared.from_bundle(under("data", arrays), header["data"])
    return Fitted(
        model, prepared, declaration(model).estimator(model, prepared.design, state), arrays["draws"]
    )

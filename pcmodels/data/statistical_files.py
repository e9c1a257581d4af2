"""Files of SAS, Stata, SPSS and R."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcmodels.data.limits import check_shape
from pcmodels.data.table import Table, find_header, from_frame
from pcmodels.errors import DataError, listing, suggestion

READSTAT = {".sas7bdat": "sas7bdat", ".xpt": "xport", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
R_FILES = (".rda", ".rdata", ".rds")


def read_statistical(raw: bytes, source: str, suffix: str, encoding: str | None) -> Table:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            f"Reading {source} needs the extra `formats`: run `pip install pyreadstat`."
        ) from None
    read = getattr(pyreadstat, f"read_{READSTAT[suffix]}")
    _, about = read(io.BytesIO(raw), metadataonly=True, encoding=encoding)
    check_shape(source, about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(raw), encoding=encoding)
    return from_frame(frame, source, labels=dict(about.variable_value_labels))


def read_r(
    raw: bytes, source: str, suffix: str, wanted: Sequence[str], name: str | None, encoding: str | None
) -> Table:
    import pandas as pd
    import rdata

    labelled: dict[int, dict[Any, str]] = {}

    def from_days(values: Any, _: Any, seconds: float = 86400.0) -> Any:
        return pd.to_datetime(
            np.ma.filled(np.ma.asarray(values, dtype=float), np.nan) * seconds, unit="s"
        ).to_numpy()

    def with_labels(values: Any, attributes: Any) -> Any:
        labels = attributes.get("labels")
        if labels is not None and hasattr(labels, "coords"):
            names = next(iter(labels.coords.values())).values.tolist()
            labelled[id(values)] = dict(zip(labels.values.tolist(), names))
        return values

    labels_by_frame: dict[int, dict[str, dict[Any, str]]] = {}

    def data_frame(columns: Any, attributes: Any) -> Any:
        frame = rdata.conversion.dataframe_constructor(columns, attributes)
        labels_by_frame[id(frame)] = {
            str(k): labelled[id(v)] for k, v in columns.items() if id(v) in labelled
        }
        return frame

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": from_days,
        "POSIXct": lambda values, attributes: from_days(values, attributes, 1.0),
        "haven_labelled": with_labels,
        "data.frame": data_frame,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about unmarked encodings and the classes of tibbles
        parsed = rdata.parser.parse_data(raw, extension=".rds" if suffix == ".rds" else ".rda")
        content = rdata.conversion.convert(parsed, constructors, default_encoding=encoding or "utf-8")
    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    frame = _choose_frame(frames, source, wanted, name)
    return from_frame(frame, source, labels=labels_by_frame.get(id(frame), {}))


def _choose_frame(frames: dict[str, Any], source: str, wanted: Sequence[str], name: str | None) -> Any:
    if not frames:
        raise DataError(f"{source} holds no data frame.")
    if name is not None:
        if name not in frames:
            raise DataError(f"{source} has no data frame '{name}'. {suggestion(name, frames)}")
        return frames[name]
    hits = {key: find_header([list(frame.columns)], wanted)[1][0] for key, frame in frames.items()}
    best = [key for key in frames if hits[key] == max(hits.values())]
    if len(best) > 1:
        raise DataError(
            f"{source} holds several data frames that could be meant: {listing(best)}. "
            f"Choose one with {{path: ..., sheet: {best[0]}}}."
        )
    return frames[best[0]]

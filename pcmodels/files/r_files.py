"""R's .rds and .rda files. Only data frames are converted, so other objects in the file do no harm."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pcmodels.errors import DataError, listing, suggestion
from pcmodels.files.limits import check_shape
from pcmodels.files.table import Declared, Table, find_header
from pcmodels.runtime.arrays import Array

R_FILES = (".rda", ".rdata", ".rds")
_UNITS = {"secs": "seconds", "mins": "minutes"}
_FURTHEST_SECONDS = 3e11  # about the year 11,000; R's dates may be infinite
_VECTORS = ("LGL", "INT", "REAL", "STR")


def read_r(
    raw: bytes, source: str, suffix: str, wanted: Sequence[str], name: str | None, encoding: str | None
) -> Table:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about unmarked encodings
        try:
            parsed = rdata.parser.parse_data(raw, extension=".rds" if suffix == ".rds" else ".rda").object
        except (NotImplementedError, ValueError) as error:
            if "RObjectType" not in str(error):
                raise
            raise DataError(
                f"{source} holds a kind of R object that cannot be read, or is damaged ({error}). In R, save the "
                'table alone: saveRDS(list2DF(lapply(table, identity)), "table.rds").'
            ) from None

        def text(char: Any) -> str | None:
            found: str | None = rdata.conversion.convert_char(char, default_encoding=encoding or "utf-8")
            return found

        objects = dict(_pairs(parsed)) or {"": parsed}
        frames = dict(_frames({key: _Value(node, text) for key, node in objects.items()}))
        frame = _choose_frame(frames, source, wanted, name)
        names, rows = frame.strings("names"), frame.row_count()
        check_shape(source, rows, len(names))
        columns = [_column(part, rows) for part in frame.parts()]
    return Table.of(
        source,
        names,
        [cells for cells, _ in columns],
        np.arange(1, rows + 1),
        declared={key: declared for key, (_, declared) in zip(names, columns)},
    )


def _followed(node: Any) -> Any:
    return node.referenced_object if node.info.type.name == "REF" else node


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The entries of a pairlist, in which R keeps attributes and a file's objects."""
    while node is not None and (node := _followed(node)).info.type.name == "LIST":
        yield _followed(node.tag).value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


class _Value:
    """An R object, with its attributes at hand."""

    def __init__(self, node: Any, text: Callable[[Any], str | None]) -> None:
        self.node, self.text = _followed(node), text
        self.type: str = self.node.info.type.name
        self.attributes = dict(_pairs(self.node.attributes))

    def attribute(self, name: str) -> "_Value | None":
        return _Value(self.attributes[name], self.text) if name in self.attributes else None

    def strings(self, name: str) -> list[Any]:
        found = self.attribute(name)
        return [] if found is None or found.type != "STR" else found.texts()

    def texts(self) -> list[Any]:
        return [self.text(_followed(char)) for char in self.node.value]

    def numbers(self) -> Array:
        return np.array(np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan))

    def parts(self) -> list["_Value"]:
        return [_Value(part, self.text) for part in self.node.value]

    def row_count(self) -> int:
        names = self.attribute("row.names")
        if names is None:
            return 0
        compact = names.type == "INT" and len(names.node.value) == 2 and np.isnan(names.numbers()[0])
        return int(abs(names.numbers()[1])) if compact else len(names.node.value)


def _frames(values: dict[str, _Value]) -> Iterator[tuple[str, _Value]]:
    for key, value in values.items():
        if value.type == "VEC" and "data.frame" in value.strings("class"):
            yield key, value
        elif value.type == "VEC" and not key:  # an .rds file with a named list of tables
            yield from _frames(
                {name: part for name, part in zip(value.strings("names"), value.parts()) if name}
            )


def _choose_frame(frames: dict[str, _Value], source: str, wanted: Sequence[str], name: str | None) -> _Value:
    if not frames:
        raise DataError(f"{source} holds no data frame.")
    if name is not None:
        if name not in frames:
            raise DataError(f"{source} has no data frame '{name}'. {suggestion(name, frames)}")
        return frames[name]
    hits = {key: find_header([frame.strings("names")], wanted)[1][0] for key, frame in frames.items()}
    best = [key for key in frames if hits[key] == max(hits.values())]
    if len(best) > 1:
        raise DataError(
            f"{source} holds several data frames that could be meant: {listing(best)}. "
            f"Choose one with {{path: ..., sheet: {best[0]}}}, or in `pcmodels init` with --sheet."
        )
    return frames[best[0]]


def _column(value: _Value, rows: int) -> tuple[Any, Declared]:
    classes = value.strings("class")
    if value.type not in _VECTORS or len(value.node.value) != rows:
        doubt = (
            "it is a matrix or a list in R, with several values in a row. Save each as a column of its own"
        )
        return pa.nulls(rows, pa.float64()), Declared(doubt=doubt)
    if value.type == "STR":
        missing = set(value.strings("na_values"))
        return pa.array(
            [None if text in missing else text for text in value.texts()], pa.string()
        ), Declared()
    if "integer64" in classes:  # bit64 keeps whole numbers in the bits of doubles
        whole = np.array(value.node.value, dtype=float).view(np.int64)
        return pa.array(whole, mask=whole == np.iinfo(np.int64).min), Declared()
    numbers = value.numbers()
    if "factor" in classes:
        levels = pa.array(value.strings("levels"), pa.string())
        position = pa.array(np.nan_to_num(numbers - 1).astype(np.int32), mask=np.isnan(numbers))
        return pa.DictionaryArray.from_arrays(position, levels), Declared()
    if "Date" in classes:
        return _stamps(numbers * 86400, None), Declared()
    if "POSIXct" in classes:
        zone = next(iter(value.strings("tzone")), "")
        return _stamps(numbers, zone or "UTC"), Declared(zone_unknown=not zone)
    if "difftime" in classes:
        unit = value.strings("units")[0]
        return pa.array(numbers, from_pandas=True), Declared(unit=_UNITS.get(unit, unit))
    if value.type == "LGL":
        return pa.array(numbers == 1, mask=np.isnan(numbers)), Declared()
    return pa.array(_without_declared_missing(value, numbers), from_pandas=True), _labels(value)


def _stamps(seconds: Array, zone: str | None) -> Any:
    unknown = ~(np.abs(seconds) < _FURTHEST_SECONDS)
    milliseconds = np.round(np.where(unknown, 0.0, seconds) * 1000).astype(np.int64)
    return pa.array(milliseconds, pa.timestamp("ms", zone), mask=unknown)


def _without_declared_missing(value: _Value, numbers: Array) -> Array:
    """As haven keeps SPSS's user-missing values."""
    missing = np.zeros(len(numbers), dtype=bool)
    if (codes := value.attribute("na_values")) is not None:
        missing |= np.isin(numbers, codes.numbers())
    if (span := value.attribute("na_range")) is not None:
        missing |= (numbers >= span.numbers()[0]) & (numbers <= span.numbers()[1])
    return np.where(missing, np.nan, numbers)


def _labels(value: _Value) -> Declared:
    labels = value.attribute("labels")
    if labels is None or labels.type not in ("INT", "REAL"):
        return Declared()
    return Declared(labels=dict(zip(labels.numbers().tolist(), labels.strings("names"))))

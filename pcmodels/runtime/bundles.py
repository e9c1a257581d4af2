"""Named arrays and a JSON header in one Parquet file: what stages hand to each other."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pcmodels.errors import DataError
from pcmodels.runtime.arrays import Arrays
from pcmodels.runtime.files import atomic, unversioned, versioned

HEADER_KEY = b"pcmodels"


def write_bundle(path: str | Path, arrays: Arrays, header: Mapping[str, Any] | None = None) -> None:
    """Store each array flat, as the one list of its own column."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    # Going through buffers keeps pyarrow from importing pandas, which would double a small job's time.
    columns = {}
    for name, array in arrays.items():
        flat = np.ascontiguousarray(array, dtype=_stored_type(array.dtype.name)).ravel()
        values = pa.Array.from_buffers(pa.from_numpy_dtype(flat.dtype), flat.size, [None, pa.py_buffer(flat)])
        offsets = pa.Array.from_buffers(
            pa.int64(), 2, [None, pa.py_buffer(np.array([0, flat.size], "int64"))]
        )
        columns[name] = pa.LargeListArray.from_arrays(offsets, values)
    layout = {name: [array.dtype.name, array.shape] for name, array in arrays.items()}
    metadata = {HEADER_KEY: versioned({"layout": layout, "header": json.dumps(header or {})})}
    table = pa.Table.from_arrays(list(columns.values()), names=list(columns), metadata=metadata)
    with atomic(path) as temporary:
        pq.write_table(table, temporary, use_dictionary=False, write_statistics=False, store_schema=True)


def read_bundle(path: str | Path) -> tuple[Arrays, dict[str, Any]]:
    table, content = read_versioned_parquet(path)
    arrays = {}
    for name, (dtype, shape) in content["layout"].items():
        values = table[name].chunk(0).values
        flat = np.frombuffer(values.buffers()[1] or b"", _stored_type(dtype), len(values))
        arrays[name] = flat.astype(dtype).reshape(shape)
    return arrays, json.loads(content["header"])


def read_versioned_parquet(path: str | Path) -> tuple[Any, dict[str, Any]]:
    """An Arrow table, and the JSON that pcmodels stored with it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path, thrift_string_size_limit=2**31 - 1) as file:
            content = unversioned((file.schema_arrow.metadata or {}).get(HEADER_KEY, b"{}"), path)
            return file.read(use_threads=False), content
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{path} cannot be read as a pcmodels file: {error}") from None


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The inverse of `prefixed`."""
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(prefix + "/")}


def _stored_type(dtype: str) -> str:
    return "uint8" if dtype == "bool" else dtype

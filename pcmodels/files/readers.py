"""Any supported file to a Table. Files are only ever opened for reading."""

import bz2
import gzip
import hashlib
import io
import lzma
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pcmodels.errors import DataError
from pcmodels.files.limits import check_shape, check_size
from pcmodels.files.r_files import R_FILES, read_r
from pcmodels.files.source import Source
from pcmodels.files.statistical_files import READSTAT, read_statistical
from pcmodels.files.table import Table
from pcmodels.files.text_files import read_text
from pcmodels.files.workbooks import read_workbook
from pcmodels.runtime.files import require_file, user_path

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(source: Source, wanted: Sequence[str] = (), encoding: str | None = None) -> Table:
    """`wanted` names columns that should be there, which shows where the header and the right sheet are."""
    if source.path is None:
        raise DataError(f"Only the workflow downloads data. Fetch {source.url} and give its path.")
    path, name = user_path(source.path), source.path
    require_file(path)
    try:
        check_size(name, path.stat().st_size)
        raw = path.read_bytes()
        if source.sha256 and hashlib.sha256(raw).hexdigest() != source.sha256.lower():
            raise DataError(f"{name} does not have the SHA-256 that the config gives: it is another file.")
        raw = _unpack(raw, name)
        suffixes = [
            suffix.lower() for suffix in path.suffixes if suffix.lower() not in (".gz", ".bz2", ".xz")
        ]
        suffix = suffixes[-1] if suffixes else ""
        if raw.startswith(_WORKBOOK_MARKS):
            return read_workbook(raw, name, wanted, source.sheet)
        if suffix in R_FILES:
            return read_r(raw, name, suffix, wanted, source.sheet, encoding)
        if source.sheet is not None:
            raise DataError(f"{name} is not a workbook, so it has no sheet '{source.sheet}'.")
        if raw.startswith(b"PAR1"):
            return _read_parquet(raw, name)
        if suffix in READSTAT:
            return read_statistical(raw, name, suffix, encoding)
        return read_text(raw, name, wanted, encoding)
    except DataError:
        raise
    except MemoryError:
        raise DataError(
            f"{name} does not fit in memory. Export fewer columns, or allow more memory."
        ) from None
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise DataError(f"{name} cannot be read; it may be damaged, locked or misnamed: {error}") from error


def _unpack(raw: bytes, name: str) -> bytes:
    opener = next((opener for mark, opener in _PACKINGS.items() if raw.startswith(mark)), None)
    if opener is None:
        return raw
    size = 0
    with opener(io.BytesIO(raw)) as stream:  # measured first, so that a refusal needs no memory
        while block := stream.read(2**24):
            size += len(block)
            check_size(name, size, len(raw))
        stream.seek(0)
        unpacked: bytes = stream.read(size)
    return unpacked


def _read_parquet(raw: bytes, name: str) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(raw))
    about = file.metadata
    check_shape(name, about.num_rows, about.num_columns)
    check_size(name, sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
    table = file.read()
    return Table.of(name, table.column_names, table.columns, np.arange(1, len(table) + 1))

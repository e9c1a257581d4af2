"""Files of SAS, Stata and SPSS."""

import io
import re

from pcmodels.errors import DataError
from pcmodels.files.limits import check_shape
from pcmodels.files.table import Declared, Table, from_frame

READSTAT = {".sas7bdat": "sas7bdat", ".xpt": "xport", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
_DURATION_FORMAT = re.compile(r"(D?TIME|MTIME|HHMM|MMSS)[\d.]*", re.I)


def read_statistical(raw: bytes, source: str, suffix: str, encoding: str | None) -> Table:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            f"Reading {source} needs the extra `formats`: run `pip install 'pyreadstat>=1.3.3'`."
        ) from None
    read = getattr(pyreadstat, f"read_{READSTAT[suffix]}")
    _, about = read(io.BytesIO(raw), metadataonly=True, encoding=encoding)
    check_shape(source, about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(raw), encoding=encoding)
    declared = {name: Declared(labels=labels) for name, labels in about.variable_value_labels.items()}
    formats = about.original_variable_types.items()
    if durations := [name for name, style in formats if _DURATION_FORMAT.fullmatch(style or "")]:
        # These would come as times of day, which wrap around after 24 hours.
        seconds, _ = read(
            io.BytesIO(raw), encoding=encoding, usecols=durations, disable_datetime_conversion=True
        )
        frame[durations] = seconds[durations]
        declared |= dict.fromkeys(durations, Declared(unit="seconds"))
    return from_frame(frame, source, declared=declared)

"""Columns that mark an event or a death."""

import re
from collections.abc import Sequence

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.columns import Column, number_text

YES = {"1", "yes", "y", "true", "t", "dead", "died", "death", "deceased", "event", "checked"}
NO = {"0", "no", "n", "false", "f", "alive", "censored", "no event", "unchecked"}


def read_flag(column: Column, values: Sequence[object] | None) -> Array:
    """1 where the column marks the event, 0 where it does not, NaN if blank and infinity if unclear."""
    if not column.categorical:
        if values is None:
            return np.where(column.missing | np.isin(column.values, (0, 1)), column.values, np.inf)
        wanted = [float(key) for value in values for key in _keys(value) if re.fullmatch(r"-?[\d.]+", key)]
        return np.where(column.missing, np.nan, np.isin(column.values, wanted))
    codes: Sequence[object] = column.codes or column.levels
    if values is None:
        return column.by_level(map(_meaning, column.levels, codes))
    keys = {key for value in values for key in _keys(value)}
    return column.by_level(
        float(bool(keys & (_keys(level) | _keys(code)))) for level, code in zip(column.levels, codes)
    )


def _keys(value: object) -> set[str]:
    """The spellings under which a value matches. YAML turns an unquoted yes into True."""
    if isinstance(value, bool):
        return {"1", "true", "yes"} if value else {"0", "false", "no"}
    text = str(value).strip().casefold()
    try:
        return {text, number_text(float(text))}
    except ValueError:
        coded = re.match(r"(\d+)\s*[=,:.)-]\s*(\D.*)", text)
        return {text, *coded.groups()} if coded else {text}


def _meaning(label: str, code: object) -> float:
    """A label that says yes or no outranks its code, since 1 = alive occurs too."""
    keys = _keys(label) | _keys(code)
    for candidates in (keys - {"0", "1"}, keys):
        if bool(candidates & YES) != bool(candidates & NO):
            return float(bool(candidates & YES))
    return np.inf

"""`pcmodels init`: a commented config, guessed from a file's columns."""

import json
import re
from keyword import iskeyword

import numpy as np

from pcmodels.data.cells import read_columns
from pcmodels.data.clock import is_date
from pcmodels.data.columns import Column, number_text, plain_name
from pcmodels.data.describe import describe_column
from pcmodels.data.flags import read_flag
from pcmodels.data.problems import shorten
from pcmodels.data.readers import read_table
from pcmodels.data.spec import Source
from pcmodels.data.values import holds_stray_text
from pcmodels.errors import DataError

_HINTS = {
    "id": r"\b(id|subject|subj|patient|participant|person|usubjid|subjid|pid)\b",
    "terminal": r"\b(died|death|dead|deceased|terminal|status)\b",
    "followup": r"follow|futime|\bfu\b|\blast\b|\bend\b|censor|\bexit\b",
    "origin": r"origin|entry|enrol|randomi|baseline|index",
    "start": r"start",
    "stop": r"stop",
    "time": r"time|date|\bt\b|day|week|month|year|period|visit",
    "event": r"\b(event|recurrence|status)\b",
    "count": r"count|\bnew\b|\bn\b|number|events",
}
MOST_COVARIATES = 5


class _Guesses:
    def __init__(self, columns: dict[str, Column]) -> None:
        self.columns, self.free = columns, list(columns)
        self.id = self.take("id") or self.free.pop(0)
        ids = columns[self.id].values
        self.order = np.argsort(ids, kind="stable")
        self.same_subject = np.diff(ids[self.order]) == 0

    def varies(self, name: str) -> bool:
        return bool((np.abs(np.diff(self.columns[name].values[self.order]))[self.same_subject] > 0).any())

    def take(self, hint: str, among: list[str] | None = None) -> str | None:
        """The first free column whose name fits the hint."""
        names = self.free if among is None else [name for name in among if name in self.free]
        found = next((name for name in names if re.search(_HINTS[hint], plain_name(name))), None)
        if found is not None:
            self.free.remove(found)
        return found

    def times(self, varying: bool) -> list[str]:
        usable = (
            name for name in self.free if not self.columns[name].categorical or is_date(self.columns[name])
        )
        return [name for name in usable if self.varies(name) == varying]

    def is_count(self, name: str) -> bool:
        values = self.columns[name].values[~self.columns[name].missing]
        return self.columns[name].kind == "number" and bool(
            ((values >= 0) & (values == np.round(values))).all()
        )

    def is_covariate(self, name: str) -> bool:
        column, distinct = self.columns[name], len(np.unique(self.columns[name].values))
        readable = not (column.doubt or column.missing.any() or is_date(column) or holds_stray_text(column))
        return readable and not self.varies(name) and 1 < distinct <= (10 if column.categorical else np.inf)


def starter_config(path: str, sheet: str | None = None) -> str:
    table = read_table(Source.checked({"path": path, "sheet": sheet}))
    columns = {name: column for name, column in read_columns(table, None).items() if not column.missing.all()}
    if len(columns) < 2:
        raise DataError(f"{path} needs at least an id and a time column, with some rows.")
    guess = _Guesses(columns)
    start = guess.take("start", guess.times(True))
    time = (
        guess.take("stop", guess.times(True)) or guess.take("time", guess.times(True)) or guess.take("time")
    )
    time = time or guess.free.pop(guess.free.index((guess.times(True) or guess.free)[0]))
    terminal = guess.take(
        "terminal", [name for name in guess.free if len(np.unique(columns[name].values)) <= 6]
    )
    followup, dated = guess.take("followup", guess.times(False)), is_date(columns[time])
    origin = (
        (guess.take("origin", guess.times(False)) or guess.take("time", guess.times(False)))
        if dated
        else None
    )
    event = (guess.take("event") or terminal) if start else None
    measured = [name for name in guess.times(True) if columns[name].kind == "number" and _spelt(name)]
    whole = [name for name in measured if guess.is_count(name)]
    named = [name for name in whole if re.search(_HINTS["count"], plain_name(name))]
    counts = [] if start else named or (whole if whole == measured else [])[:1]
    kind = "events" if start or not measured else "visits"
    covariates = [spelt for name in guess.free if guess.is_covariate(name) and (spelt := _spelt(name))]

    lines = [
        "# Every entry is a guess from the names and values of the columns. Read each one.",
        "# The columns found:",
        *(f"#   {shorten(name)}: {describe_column(column)}" for name, column in columns.items()),
        "seed: 1",
        "datasets:",
        "  study:",
        _entry(
            kind,
            {"path": path, "sheet": sheet} if sheet else path,
            "a row per visit" if kind == "visits" else "exact event times",
        ),
        "    # subjects: subjects.csv  # optional: a row per subject, with those never seen",
        _entry("id", guess.id, "who each row is about"),
        *([_entry("start", start, "where each row begins")] if start else []),
        _entry("time", time, "a date" if dated else "since the subject's entry"),
        *([_entry("origin", origin, "the date of each subject's time zero")] if dated else []),
        _entry("time_unit", "days" if dated else None, "hours, days, weeks, months or years"),
        _flag("event", event, columns)
        if kind == "events"
        else _entry(
            "counts", counts or None, "new since the last visit; add `cumulative: true` for running totals"
        ),
        _entry("followup", followup, "the end of follow-up; default: the last row's time"),
        _flag("terminal", terminal, columns),
        "    # missing: drop  # instead of stopping at a missing value",
    ]
    if kind == "events":
        model, response = "recurrent_rate", "event"
    else:
        model = ("joint_panel" if terminal else "panel_rate") if counts else "longitudinal"
        response = _spelt((counts or measured)[0]) or ""
    formula = f"{response} ~ {' + '.join(covariates[:MOST_COVARIATES]) or '1'}"
    lines += [
        "analyses:",
        "  main:",
        "    dataset: study",
        _entry("model", model, 'see "Which model?" in the manual'),
    ]
    return "\n".join([*lines, _entry("formula", formula, "the response, then the covariates"), ""])


def _spelt(name: str) -> str | None:
    """A name as a formula takes it. One with any unusual character stays out, so that none can become code."""
    if re.fullmatch(r"[^\W\d]\w*", name) and not iskeyword(name):
        return name
    return f"`{name}`" if re.fullmatch(r"[\w .%()/-]+", name) else None


def _entry(key: str, value: object, comment: str) -> str:
    if value is None:
        return f"    # {key}: ...  # {comment}"
    plain = (
        isinstance(value, str)
        and re.fullmatch(r"[A-Za-z_][\w./]*", value)
        and value.lower() not in _YAML_WORDS
    )
    text = json.dumps(value, ensure_ascii=False)
    return f"    {key}: {value if plain else text if text.isprintable() else json.dumps(value)}  # {comment}"


_YAML_WORDS = ("true", "false", "null", "yes", "no", "on", "off")


def _flag(key: str, name: str | None, columns: dict[str, Column]) -> str:
    what = "which rows end in an event" if key == "event" else "whether follow-up ended in death"
    if name is None or not np.isinf(read_flag(columns[name], None)).any():
        return _entry(key, name, what)
    column = columns[name]
    codes = column.levels or [number_text(value) for value in np.unique(column.values[~column.missing])]
    value = {"column": name, "values": []}
    return _entry(key, value, f"{what}: fill in the codes, from {', '.join(map(shorten, codes[:10]))}")

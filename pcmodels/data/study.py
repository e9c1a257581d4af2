"""A checked study."""

import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.columns import Column, find_name
from pcmodels.errors import WARNING, DataWarning

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Rows:
    """One table of a study. Each row knows its subject, and where in its file it was."""

    source: str
    line: Array
    subject: Array
    columns: dict[str, Column]
    time: Array | None = None  # NaN on the row that stands in for a subject with no visits
    start: Array | None = None
    counts: dict[str, Array] = field(default_factory=dict)  # new events on each row

    def __len__(self) -> int:
        return len(self.line)

    @property
    def times(self) -> Array:
        assert self.time is not None
        return self.time

    def find(self, name: str) -> Column | None:
        found = find_name(name, self.columns, self.source)
        return None if found is None else self.columns[found]

    def column(self, name: str) -> Column:
        """One that is known to be there."""
        column = self.find(name)
        assert column is not None
        return column

    def take(self, rows: Array) -> "Rows":
        return Rows(
            self.source,
            self.line[rows],
            self.subject[rows],
            {name: column.take(rows) for name, column in self.columns.items()},
            None if self.time is None else self.time[rows],
            None if self.start is None else self.start[rows],
            {name: values[rows] for name, values in self.counts.items()},
        )


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Subjects, with their visits or events. Make one with `Study.from_frames` or `read_study`.

    Subjects are in order of id, and rows in order of subject and time, whatever the files' order.
    """

    kind: Literal["visits", "events"]
    ids: Array
    followup: Array
    died: Array
    _rows: Rows
    _subjects: Rows | None = None
    _changes: Rows | None = None
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    simulated: bool = False
    _drop_missing: bool = False
    _reference: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_frames(
        cls, *, visits: Any = None, events: Any = None, subjects: Any = None, changes: Any = None, **keys: Any
    ) -> "Study":
        """Check data frames, described by a dataset's keys. A DataError lists every problem."""
        from pcmodels.data.ingest import study_from_frames

        frames = {"visits": visits, "events": events, "subjects": subjects, "changes": changes}
        return _announce(study_from_frames({role: f for role, f in frames.items() if f is not None}, keys))

    @property
    def n_subjects(self) -> int:
        return len(self.ids)

    def describe(self) -> str:
        """The study's size, columns and notes, in a few lines."""
        from pcmodels.data.describe import describe

        return describe(self)

    def to_frames(self) -> dict[str, "pd.DataFrame"]:
        """The checked tables, with the columns id, time, followup and terminal, and counts as increments."""
        from pcmodels.data.study_files import to_frames

        return to_frames(self)

    def __repr__(self) -> str:
        return f"<Study of {self.n_subjects:,} subjects, {self._record_count():,} {self.kind}>"

    def _record_count(self) -> int:
        if self.kind == "events":
            return int(np.nansum(next(iter(self._rows.counts.values()))))
        return int(np.isfinite(self._rows.times).sum())

    def _tables(self) -> dict[str, Rows]:
        tables = {self.kind: self._rows, "subjects": self._subjects, "changes": self._changes}
        return {role: rows for role, rows in tables.items() if rows is not None}

    def _keep(self, kept: Array) -> "Study":
        """The study of the subjects marked `kept`."""
        position = np.cumsum(kept) - 1

        def narrow(rows: Rows) -> Rows:
            taken = rows.take(kept[rows.subject])
            return replace(taken, subject=position[taken.subject])

        return replace(
            self,
            ids=self.ids[kept],
            followup=self.followup[kept],
            died=self.died[kept],
            _rows=narrow(self._rows),
            _subjects=None if self._subjects is None else narrow(self._subjects),
            _changes=None if self._changes is None else narrow(self._changes),
        )


def read_study(**keys: Any) -> Study:
    """Read and check files, described by a dataset's keys. A DataError lists every problem."""
    from pcmodels.data.ingest import study_from_files
    from pcmodels.data.spec import Dataset

    return _announce(study_from_files(Dataset.checked(keys)))


def _announce(study: Study) -> Study:
    for note in study.notes:
        warnings.warn(note.removeprefix(WARNING), DataWarning, stacklevel=3)
    return study

"""Assembling and checking a study."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pcmodels.errors import DataError, counted, listing
from pcmodels.files.cells import encode
from pcmodels.files.columns import Column, find_name
from pcmodels.files.readers import read_table
from pcmodels.files.table import Table, from_frame
from pcmodels.runtime.arrays import Array
from pcmodels.settings.units import DAYS_IN, length_text
from pcmodels.study.contents import StudyData
from pcmodels.study.covariates import find_covariate
from pcmodels.study.plausibility import loss_warnings, study_warnings
from pcmodels.study.problems import Problems
from pcmodels.study.reading import checks, exposure, records, reshaping
from pcmodels.study.reading.clock import Clock
from pcmodels.study.reading.endings import read_endings
from pcmodels.study.reading.intake import Intake, Place
from pcmodels.study.reading.linking import (
    case_twins,
    changes_time,
    link,
    require_columns,
    take_ids,
    wanted_columns,
)
from pcmodels.study.rows import Rows
from pcmodels.study.spec import Dataset, Layout, check_roles
from pcmodels.study.values import dropped_note


def study_from_frames(frames: Mapping[str, Any], keys: Mapping[str, Any]) -> StudyData:
    layout = Layout.checked(keys)
    check_roles(layout, set(frames))
    return assemble({role: from_frame(frame, f"the {role} table") for role, frame in frames.items()}, layout)


def study_from_files(dataset: Dataset, covariates: Iterable[tuple[str, bool]] = ()) -> StudyData:
    """If the data have problems, those of `covariates` (name, declared a factor) are listed with them."""
    tables, problems = {}, Problems()
    for role, source in dataset.sources().items():
        try:
            tables[role] = read_table(source, wanted_columns(dataset, role), dataset.encoding)
        except DataError as error:
            problems.add(str(error))
    problems.raise_any()
    return assemble(tables, dataset, covariates)


def assemble(
    tables: dict[str, Table], layout: Layout, covariates: Iterable[tuple[str, bool]] = ()
) -> StudyData:
    read = {role: len(table.line) for role, table in tables.items()}
    intake, aside = _linked(tables, layout, read)
    clock = Clock(intake, _time_places(intake))
    times = _sort_by_time(intake, clock.times())
    records.read_counts(intake) if intake.kind == "visits" else records.read_events(intake)
    records.check_undated(intake)
    followup, died = read_endings(intake, times)
    intake.entry = exposure.read_entry(intake, times, followup)
    intake.absences = exposure.read_absences(intake, followup)
    episodes = exposure.read_episodes(intake, times, followup).without(intake.absences)
    if layout.washout:
        length = length_text(layout.washout, layout.time_unit or clock.unit)
        intake.notes.append(
            f"The washout is {length}: for so long after each {'episode' if layout.episode_end else 'event'}, "
            "its subject is not at risk of another."
        )
    records.settle_records(intake, followup)
    subjects = intake.subjects if aside is None else _with_aside(intake, aside)
    study = StudyData(
        intake.kind,
        intake.ids,
        followup,
        died,
        intake.rows,
        None if subjects is None else subjects.take(np.argsort(subjects.subject, kind="stable")),
        intake.changes,
        layout.time_unit or (clock.unit if clock.unit in DAYS_IN else None),
        drop_missing=layout.missing == "drop",
        reference=dict(layout.reference),
        time_name=find_name(layout.time, intake.rows.columns, intake.rows.source),
        entry=intake.entry if intake.entry.any() else None,
        absences=intake.absences,
        episodes=episodes,
        horizon=layout.horizon_time,
        id_name=layout.id,
        read=read | {"chosen": intake.n},
    )
    if intake.problems.found:
        for name, is_factor in covariates:
            find_covariate(study, name, is_factor, intake.problems)
    intake.problems.raise_any()
    if twins := case_twins(intake.ids):
        intake.notes.append(f"Ids that differ only in case are different subjects: {listing(twins)}.")
    study = _without_dropped(study, intake)
    return replace(
        study, notes=tuple(dict.fromkeys(intake.notes + study_warnings(study, layout, clock.dated)))
    )


def _linked(tables: dict[str, Table], layout: Layout, read: dict[str, int]) -> tuple[Intake, Rows | None]:
    kind: Literal["visits", "events"] = "visits" if "visits" in tables else "events"
    notes, problems = [note for table in tables.values() for note in table.notes], Problems()
    reshaping.blank_missing_codes(tables, layout, notes)
    if layout.wide:
        others = [table for role, table in tables.items() if role != kind]
        tables[kind] = reshaping.lengthen(tables[kind], layout, others)
    require_columns(tables, layout, kind)
    if layout.where:
        read["listed"] = len(encode(take_ids(tables.get("subjects", tables[kind]), layout))[0])
        tables.update(reshaping.select_subjects(tables, layout, kind, notes))
    ids, linked = link(tables, layout, kind, problems)
    intake = Intake(
        layout, kind, ids, linked[kind], linked.get("subjects"), linked.get("changes"), problems, notes
    )
    return intake, linked.get("aside")


def _with_aside(intake: Intake, aside: Rows) -> Rows:
    """The subjects' table, with the columns that `wide` did not repeat. They are blank for a subject with no row."""
    if (subjects := intake.subjects) is None:
        return aside

    def spread(column: Column) -> Column:
        values = np.full(intake.n, np.nan)
        values[aside.subject] = column.values
        return replace(column, values=values[subjects.subject], offsets=None)

    return replace(
        subjects, columns=subjects.columns | {name: spread(own) for name, own in aside.columns.items()}
    )


def _time_places(intake: Intake) -> dict[str, Place]:
    layout = intake.layout
    places = {
        key: (intake.rows, name)
        for key, name in (("time", layout.time), ("start", layout.start), ("episode_end", layout.episode_end))
        if name
    }
    of_subjects = {
        "followup": layout.followup,
        "death": layout.terminal and layout.terminal.time,
        "origin": layout.origin,
        "entry": layout.entry,
    }
    places |= {key: intake.place(name) for key, name in of_subjects.items() if name}
    if intake.changes is not None:
        places["changes"] = (intake.changes, changes_time(intake.changes, layout) or "")
    return places


def _sort_by_time(intake: Intake, times: dict[str, Array]) -> dict[str, Array]:
    """Put the rows and the changes in order, and give the subjects' time columns in the order of their tables."""
    rows, places = intake.rows, _time_places(intake)
    time, start = times["time"], times.get("start")
    order = np.lexsort((time, rows.subject) if start is None else (start, time, rows.subject))
    intake.rows = replace(rows, time=time, start=start).take(order)
    if intake.changes is not None:
        changes, name = places["changes"]
        changes = replace(changes, time=times["changes"]).take(
            np.lexsort((times["changes"], changes.subject))
        )
        intake.blanks(changes, name, np.isnan(changes.times), "missing times")
        everything = np.ones(len(changes), dtype=bool)
        repeats = checks.first_at_same_time(changes, everything) != np.arange(len(changes))
        if intake.layout.repeated == "first" and repeats.any():
            intake.notes.append(
                f"Left out {counted(int(repeats.sum()), 'change')} with the id and time of another."
            )
            changes = changes.take(~repeats)
        else:
            advice = "Merge them into one row, with each covariate's new value."
            checks.check_repeats(changes, name, everything, advice, intake.problems)
        intake.changes = changes
    return {
        key: values[order] if places.get(key, (rows,))[0] is rows else values for key, values in times.items()
    }


def _without_dropped(study: StudyData, intake: Intake) -> StudyData:
    kept = np.ones(intake.n, dtype=bool)
    for name, lacking in intake.dropped.items():
        if (lacking & kept).any():
            intake.notes.append(dropped_note(name, intake.ids[lacking & kept]))
            kept &= ~lacking
    if not kept.any():
        raise DataError("No subject is left. " + " ".join(intake.notes))
    intake.notes += loss_warnings(study, kept)
    return study if kept.all() else study.keep(kept)

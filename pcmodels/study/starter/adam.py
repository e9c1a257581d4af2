"""The standard columns of CDISC ADaM."""

from collections.abc import Mapping

from pcmodels.files.columns import Column
from pcmodels.study.starter.draft import Draft, question
from pcmodels.study.starter.subject_roles import set_reference
from pcmodels.study.starter.survey import distinct


def is_adam(columns: Mapping[str, Column]) -> bool:
    names = {name.upper() for name in columns}
    return "USUBJID" in names and bool(names & {"ASTDT", "ASTDTM", "AVAL"})


def describe_adam(records: Mapping[str, Column], subjects: Mapping[str, Column] | None, draft: Draft) -> None:
    """For occurrences such as ADAE, a time to event, or measurements of one parameter."""
    columns = {**records, **(subjects or {})}

    def first(*standard: str, among: Mapping[str, Column] = columns) -> list[str]:
        return [name for wanted in standard for name in among if name.upper() == wanted][:1]

    def assign(key: str, what: str, *standard: str, among: Mapping[str, Column] = columns) -> None:
        dated = (name for name, column in among.items() if column.kind == "date")
        draft.choose(key, first(*standard, among=among), f"Which column is {what}?", dated)

    draft.assign("id", first("USUBJID")[0])
    occurrences = not first("AVAL", among=records)
    for name in first("SAFFL") if occurrences else first("ITTFL", "FASFL", "SAFFL"):
        draft.keys["where"] = {name: ["Y"]}
    arms = ("TRT01A", "TRTA", "ACTARM"), ("TRT01P", "TRTP", "ARM")
    draft.covariates = first(*arms[not occurrences], *arms[occurrences])
    for name in draft.covariates:
        set_reference(name, columns[name], draft)
    if censored := first("CNSR", among=records):
        draft.keys |= {"time": first("AVAL")[0], "event": {"column": censored[0], "values": [0]}}
    else:
        assign(
            "time",
            "the date of each row",
            *(("ASTDT", "ASTDTM") if occurrences else ("ADT", "ADTM")),
            among=records,
        )
        assign("origin", "each subject's time zero", "TRTSDT", "TRTSDTM")
        assign("followup", "the end of follow-up", "EOSDT")
        draft.keys["time_unit"] = "days"
        for name in first("DTHFL"):
            draft.flag("terminal", name, columns[name])
        if "terminal" not in draft.keys and first("DTHDT"):
            draft.keys["terminal"] = {"time": first("DTHDT")[0]}
    if occurrences:
        draft.keys |= {"origin_day": 1, "repeated": "keep"}
        for name in first("TRTEMFL", among=records):
            draft.flag("event", name, records[name])
        if subjects is None:
            draft.keys["subjects"] = question(
                "Name the ADSL file: subjects without an event are not in this one."
            )
    elif not censored:
        draft.kind, draft.model, draft.response = "visits", "longitudinal", first("AVAL")[0]


def mixed_rows(records: Mapping[str, Column]) -> str | None:
    """The question to ask in the place of a file whose rows are not all of one analysis."""
    for name, column in records.items():
        if name.upper() == "PARAMCD" and distinct(column.values) > 1:
            return question("Save one parameter's rows in a file, and name it here.", column.shown_values())
        if name.upper() == "DTYPE":
            return question(
                f"Rows with a '{name}' are derived, not visits. Save the others, and name that file."
            )
    return None

"""The keys that describe a dataset."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictFloat,
    StrictInt,
    model_validator,
)

from pcmodels.errors import ConfigError
from pcmodels.files.source import Source
from pcmodels.settings.sections import Section, as_list
from pcmodels.settings.units import checked_length, in_time_unit
from pcmodels.settings.values import Value

ROLES = ("visits", "events", "subjects", "changes")
TimeUnit = Literal["hours", "days", "weeks", "months", "years"]


class Marking(Section):
    """How a column marks an event."""

    values: Annotated[list[Value] | None, BeforeValidator(as_list)] = Field(
        None, description="The codes or labels that mean the event. Default: 1, yes or true."
    )
    blank_is_no: bool | None = Field(
        None, description="Whether a blank means no event. Default: only in a column of Y or yes and blanks."
    )


class Terminal(Marking):
    """A column that marks the terminal event, one with its time, or both."""

    column: str | None = None
    time: str | None = Field(None, description="The time or date of death, blank for the living.")

    @model_validator(mode="after")
    def _has_a_column(self) -> Self:
        if self.column is None and self.time is None:
            raise ValueError("Give a `column` that marks the terminal event, or its `time`.")
        if self.column is None and (self.values is not None or self.blank_is_no is not None):
            raise ValueError("`values` and `blank_is_no` belong with a `column`.")
        return self


class Flag(Marking):
    """A column that marks an event."""

    column: str


def _as_source(value: Any) -> Any:
    if isinstance(value, str | PurePath):
        return {"url" if "://" in str(value) else "path": str(value)}
    if isinstance(value, Mapping) and isinstance(value.get("path"), PurePath):
        return {**value, "path": str(value["path"])}
    return value


def _washout(value: Any) -> float | str:
    return checked_length("washout", value, may_be_zero=True)


def _horizon(value: Any) -> float | str | None:
    return None if value is None else checked_length("horizon", value)


_AS_COLUMN = BeforeValidator(lambda value: {"column": value} if isinstance(value, str) else value)
Values = Annotated[list[Value], BeforeValidator(as_list), Field(min_length=1)]
SourceKey = Annotated[Source | None, BeforeValidator(_as_source)]


class Layout(Section):
    """What the columns mean."""

    id: str = Field(description="The subject's id, in every table.")
    time: str = Field(description="The time of a visit or event, or the end of a start-stop row.")
    start: str | None = Field(None, description="The start of a start-stop row.")
    counts: Annotated[list[str], BeforeValidator(as_list)] = Field(
        [], description="Events counted at visits."
    )
    cumulative: bool = Field(False, description="Whether the counts are running totals.")
    event: Annotated[Flag | None, _AS_COLUMN] = Field(
        None, description="Which rows of `events` are events. Default: all."
    )
    followup: str | None = Field(None, description="The end of follow-up. Default: the last row's time.")
    terminal: Annotated[Terminal | None, _AS_COLUMN] = Field(
        None, description="Whether follow-up ended with the terminal event."
    )
    origin: str | None = Field(None, description="Each subject's time zero, when times are dates.")
    time_unit: TimeUnit | None = Field(None, description="The unit that dates become, and that labels show.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="For dates such as 01/02/2024.")
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, where a file leaves it open."
    )
    encoding: str | None = Field(None, description="The code page of text files that are not Unicode.")
    missing: Literal["error", "drop"] = Field(
        "error", description="What a missing value in a used column does."
    )
    reference: dict[str, Value] = Field({}, description="Each factor's reference level. Default: the first.")
    where: dict[str, Values] = Field(
        {}, description="Keeps the subjects with one of these values in each column."
    )
    na_values: dict[str, Values] = Field({}, description="Further codes for a missing value, by column.")
    repeated: Literal["error", "keep", "first"] = Field(
        "error", description="What becomes of rows with the same id and time."
    )
    outside: Literal["error", "drop"] = Field(
        "error", description="What becomes of events or visits before entry or after follow-up."
    )
    origin_day: Literal[0, 1] = Field(0, description="With 1, times are whole days and the origin is day 1.")
    wide: dict[str, list[StrictInt | StrictFloat | str]] = Field(
        {}, description="For a row per subject: each new column, with its old columns or with fixed numbers."
    )
    entry: str | None = Field(None, description="Late entry: each subject is at risk only after this time.")
    at_risk: Literal["followup", "rows"] = Field(
        "followup", description="With `rows`, subjects are at risk only within their start-stop rows."
    )
    episode_end: str | None = Field(
        None, description="When each event's episode ends; it is no time at risk."
    )
    washout: Annotated[float | str, BeforeValidator(_washout)] = Field(
        0, description="How long after an episode its subject is still not at risk, such as `7 days`."
    )
    horizon: Annotated[float | str | None, BeforeValidator(_horizon)] = Field(
        None, description="The time up to which the report gives the burden of events, such as `3 years`."
    )

    @property
    def washout_length(self) -> float:
        return in_time_unit("washout", self.washout, self.time_unit)

    @property
    def horizon_time(self) -> float | None:
        return None if self.horizon is None else in_time_unit("horizon", self.horizon, self.time_unit)

    @model_validator(mode="after")
    def _lengths_convert(self) -> Self:
        for key in ("washout", "horizon"):
            in_time_unit(key, getattr(self, key) or 0, self.time_unit)
        return self

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.at_risk == "rows" and self.start is None:
            raise ValueError("`at_risk: rows` needs start-stop rows. Name their `start` column.")
        if self.origin_day and self.origin is None:
            raise ValueError(
                "`origin_day: 1` counts days from an `origin` column, and none is named. "
                "Times that are study days already need neither key."
            )
        sizes = {len(slots) for slots in self.wide.values()}
        if len(sizes) > 1 or sizes == {0}:
            lengths = ", ".join(f"{name} has {len(slots)}" for name, slots in self.wide.items())
            raise ValueError(
                f"Each list under `wide` needs one entry for every visit or event, but {lengths}."
            )
        if self.wide and not all(
            any(isinstance(entry, str) for entry in slot) for slot in zip(*self.wide.values())
        ):
            raise ValueError(
                "`wide` must name a column for each slot. Put a name that is a number in quotes."
            )
        return self


class Dataset(Layout):
    """A study in files."""

    visits: SourceKey = Field(None, description="A row per visit.")
    events: SourceKey = Field(None, description="Exact event times, or start-stop rows.")
    subjects: SourceKey = Field(None, description="A row per subject.")
    changes: SourceKey = Field(None, description="Covariates that change: id, time and their new values.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        check_roles(self, set(self.sources()))
        return self

    def sources(self) -> dict[str, Source]:
        return {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}


def check_roles(layout: Layout, roles: set[str]) -> None:
    if ("visits" in roles) == ("events" in roles):
        raise ConfigError("Give either `visits` or `events`.")
    if "events" in roles and (layout.counts or layout.cumulative):
        raise ConfigError("`counts` and `cumulative` belong with `visits`. With `events`, use `event`.")
    if "visits" in roles and layout.event is not None:
        raise ConfigError("`event` belongs with `events`. With `visits`, use `counts`.")
    if "visits" in roles and (layout.episode_end or layout.washout):
        raise ConfigError("`episode_end` and `washout` belong with `events`.")
    if "visits" in roles and layout.horizon is not None:
        raise ConfigError("`horizon` belongs with `events`: the burden of events needs their exact times.")

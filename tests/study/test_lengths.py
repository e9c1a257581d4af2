"""Lengths of time with a unit."""

import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.settings.units import checked_length, in_time_unit, length_text
from pcmodels.study.study import data_of
from tests.studies import CASES, close, random_tables

FILES = {role: CASES / "washout_unit" / f"{role}.csv" for role in ("events", "subjects")}
DATED = {"id": "id", "time": "date", "origin": "start", "followup": "end", "time_unit": "years"}


@pytest.mark.parametrize(
    ("washout", "events", "said"), [(7, 40, "7 years"), ("7 days", 171, "7 days"), ("1 Week", 171, "1 week")]
)
def test_a_washout_is_read_in_its_unit_and_the_notes_give_it(washout, events, said):
    study = pcm.read_study(**FILES, **DATED, washout=washout)
    assert data_of(study).record_count() == events
    assert f"The washout is {said}: for so long after each event" in " ".join(study.notes)


@pytest.mark.parametrize("unit", ["hours", "days", "weeks", "months", "years"])
def test_the_last_day_of_a_washout_is_in_it_on_every_time_scale(unit):
    start = pd.Timestamp("2020-01-01")
    rows = [(i, start + pd.Timedelta(days=i + day)) for i in range(1, 300) for day in (0, 7, 15)]
    events = pd.DataFrame(rows, columns=["id", "date"]).assign(start=start, end=pd.Timestamp("2022-01-01"))
    study = pcm.Study.from_frames(events=events, **DATED | {"time_unit": unit}, washout="7 days")
    assert data_of(study).record_count() == 2 * 299


def test_a_horizon_may_have_a_unit():
    keys = random_tables(1, kind="events") | {"time_unit": "years"}
    study = pcm.Study.from_frames(**keys, horizon="18 months")
    expected = pcm.event_burden(study, horizon=1.5).estimate
    close(pcm.event_burden(study).estimate, expected, 0)
    close(pcm.event_burden(study, horizon="547.875 days").estimate, expected, 0)


@pytest.mark.parametrize("key", ["washout", "horizon"])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("7 days", "no `time_unit` to convert it to"),
        *(
            (value, "as in `7 days`")
            for value in ("7 fortnights", "-1 days", -1, "inf", "1e999 days", [7], True)
        ),
    ],
)
def test_a_length_that_cannot_be_read_is_refused(key, value, message):
    with pytest.raises(pcm.ConfigError, match=message):
        pcm.Study.from_frames(**random_tables(1, kind="events"), **{key: value})


def test_plain_numbers_and_zero():
    assert [checked_length("k", value, may_be_zero=True) for value in ("7", "0 days", 0)] == [7, 0, 0]
    assert (in_time_unit("k", "2 weeks", "days"), length_text(7, None)) == (14, "7 time units")
    with pytest.raises(pcm.ConfigError, match="positive number"):
        checked_length("k", "0 days")

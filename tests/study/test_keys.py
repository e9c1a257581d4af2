"""The keys for real exports. Where a message gives advice, the test follows it and checks the result."""

import io

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from tests.studies import close, random_tables

EVENTS = "id,day\n1,2\n1,5\n2,1\n3,4\n4,3\n4,6\n5,2\n"
SUBJECTS = "id,arm,end,died\n1,0,9,1\n2,0,10,0\n3,0,7,0\n4,1,8,1\n5,1,9,0\n6,1,10,0\n"
VISITS = "id,t,n,arm\n1,1,1,0\n1,2,2,0\n2,1,0,1\n2,2,3,1\n3,2,1,1\n4,1,2,0\n"


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def trial(events=EVENTS, subjects=SUBJECTS, **keys):
    keys = {"id": "id", "time": "day", "followup": "end", "terminal": "died"} | keys
    return pcm.Study.from_frames(events=frame(events), subjects=frame(subjects), **keys)


def panel(visits=VISITS, **keys):
    return pcm.Study.from_frames(visits=frame(visits), **{"id": "id", "time": "t", "counts": "n"} | keys)


def same(study, other):
    """In all that an analysis sees."""
    model = pcm.RecurrentMean("event ~ arm") if study.kind == "events" else pcm.PanelPseudo("n ~ arm")
    assert (study.ids.tolist(), study.died.tolist()) == (other.ids.tolist(), other.died.tolist())
    close(study.followup, other.followup, 1e-12)
    close(*(model.fit(each).table()[["estimate", "se"]] for each in (study, other)), 1e-10)


def notes(study):
    return "\n".join(study.notes)


def with_column(text, name, values):
    return frame(text).assign(**{name: values}).to_csv(index=False)


def test_where_acts_before_any_check():
    subjects = with_column(SUBJECTS, "safe", "Y") + "7,x,-3,maybe,N\n8,,,,\n"
    study = trial(EVENTS + "7,oops\n", subjects, where={"safe": ["Y"]})
    same(study, trial())
    assert "`where` left out 2 subjects" in notes(study)


def test_where_needs_every_column_to_match():
    assert trial(where={"arm": 0, "end": [9, 10]}).ids.tolist() == ["1", "2"]


def test_where_with_a_value_that_nobody_has():
    with pytest.raises(pcm.DataError, match="No subject has '2' in 'arm'"):
        trial(where={"arm": 2})
    assert "Warning: No subject has '2'" in notes(trial(where={"arm": [1, 2]}))


def test_where_on_a_column_of_rows_points_to_event():
    events = with_column(EVENTS, "serious", "Y") + "1,7,N\n"
    with pytest.raises(pcm.DataError, match=r"`event: {column: serious, values: \[Y\]}`"):
        trial(events, where={"serious": "Y"})
    same(trial(events, event={"column": "serious", "values": ["Y"]}), trial())


def test_na_values_take_text_and_need_their_column():
    subjects = SUBJECTS + "7,unknown,5,0\n"
    with pytest.raises(pcm.DataError, match="`na_values`"):
        pcm.RecurrentRate("event ~ arm").fit(trial(subjects=subjects))
    study = trial(subjects=subjects, na_values={"arm": "unknown"}, missing="drop")
    close(*(pcm.RecurrentRate("event ~ arm").fit(each).table().estimate for each in (study, trial())), 1e-12)
    with pytest.raises(pcm.DataError, match="no column 'army'"):
        trial(na_values={"army": 9})


def test_a_blank_flag_is_no_only_if_said_or_beside_yes():
    ones = with_column(SUBJECTS, "died", ["1", "", "", "1", "", ""])
    with pytest.raises(pcm.DataError, match=r"`terminal: {column: died, blank_is_no: true}`"):
        trial(subjects=ones)
    same(trial(subjects=ones, terminal={"column": "died", "blank_is_no": True}), trial())
    yes = with_column(SUBJECTS, "died", ["Y", "", "", "Y", "", ""])
    same(trial(subjects=yes), trial())
    assert "4 blanks were read as no" in notes(trial(subjects=yes))
    with pytest.raises(pcm.DataError, match="missing values"):
        trial(subjects=yes, terminal={"column": "died", "blank_is_no": False})


def test_dropping_all_of_one_outcome_warns():
    ones = with_column(SUBJECTS, "died", ["1", "", "", "1", "", ""])
    said = notes(trial(subjects=ones, missing="drop"))
    assert "Warning: `missing: drop` removed most subjects (4 of 6) and every subject who survived" in said
    ages = with_column(SUBJECTS, "age", ["", "50", "61", "", "58", "49"])
    with pytest.warns(pcm.DataWarning, match="every subject who died"):
        pcm.RecurrentRate("event ~ age").fit(trial(subjects=ages, missing="drop"))


def test_a_time_of_death_ends_followup_unless_it_is_later():
    subjects = with_column(
        with_column(SUBJECTS, "death", [9, 11, "", 8, "", ""]), "end", [12, 10, 7, "", 9, 10]
    )
    study = trial(subjects=subjects, terminal={"time": "death"})
    same(study, trial())
    assert "Did not count 1 death after the end of follow-up: subject 2" in notes(study)
    with pytest.raises(pcm.DataError, match="a time of death, though 'died' marks none"):
        trial(subjects=subjects, terminal={"column": "died", "time": "death"})


def test_repeated_events():
    with pytest.raises(pcm.DataError, match=r"`repeated: keep`.*`repeated: first`"):
        trial(EVENTS + "2,1\n")
    same(trial(EVENTS + "2,1\n", repeated="first"), trial())


@pytest.mark.parametrize(
    "model",
    [
        pcm.RecurrentRate("event ~ arm"),
        pcm.RecurrentMean("event ~ arm"),
        pcm.AdditiveFrailty("event ~ arm", frailty="none", resamples=0),
    ],
)
def test_every_event_twice_doubles_the_rate(model):
    once, twice = trial(), trial(EVENTS + EVENTS.split("\n", 1)[1], repeated="keep")
    factor = 2 if isinstance(model, pcm.AdditiveFrailty) else 1
    close(model.fit(twice).table().estimate[0], factor * model.fit(once).table().estimate[0], 1e-9)
    close(pcm.mean_curves(twice, times=[7]).estimate, 2 * pcm.mean_curves(once, times=[7]).estimate, 1e-12)


def test_repeated_visits_add_up():
    same(panel(VISITS.replace("2,2,3,1", "2,2,1,1\n2,2,2,1"), repeated="keep"), panel())
    same(panel(VISITS + "2,2,7,1\n", repeated="first"), panel())


def test_a_closing_row_at_the_time_of_an_event_is_no_repeat():
    rows = frame("id,t,status\n1,3,1\n1,3,2\n2,4,0\n2,4,1\n")
    flags = {"event": {"column": "status", "values": 1}, "terminal": {"column": "status", "values": 2}}
    study = pcm.Study.from_frames(events=rows, id="id", time="t", **flags)
    assert study.describe().startswith("2 subjects, 2 events, 1 terminal event, 2 rows that were no event")


@pytest.mark.parametrize("row", ["1,-4", "1,30"])
def test_events_outside_followup(row):
    with pytest.raises(pcm.DataError, match="`outside: drop`"):
        trial(f"{EVENTS}{row}\n")
    study = trial(f"{EVENTS}{row}\n", outside="drop")
    same(study, trial())
    assert "Left out 1 event" in notes(study)
    same(trial(with_column(EVENTS, "is", "Y") + f"{row},N\n", event="is"), trial())


def test_visits_outside_followup():
    same(panel(VISITS + "3,-1,5,1\n", outside="drop"), panel())


def dated(events, **keys):
    def dates(days):
        return (pd.Timestamp("2021-03-01") + pd.to_timedelta(days.astype(int) - 1, "D")).dt.strftime("%F")

    events, subjects = frame(events), frame(SUBJECTS).assign(entry="2021-03-01")
    events["day"], subjects["end"] = dates(events.day), dates(subjects.end)
    return trial(events.to_csv(), subjects.to_csv(), origin="entry", time_unit="days", **keys)


def test_events_on_the_first_day():
    assert "Warning: Analyses leave out the 1 event at time 0" in notes(dated(EVENTS))
    assert "set `origin_day: 1`" in notes(dated(EVENTS))
    same(dated(EVENTS, origin_day=1), trial())


def test_a_bare_date_ends_followup_at_the_end_of_its_day():
    events, subjects = "id,day\n1,2021-03-05 18:00\n", "id,entry,end,died\n1,2021-03-01,2021-03-05,0\n"
    study = trial(events, subjects, origin="entry", time_unit="days")
    assert study.followup[0] >= study.to_frames()["events"].time[0] == 4.75
    with pytest.raises(pcm.DataError, match="after follow-up ends"):
        trial(events.replace("05 18", "06 01"), subjects, origin="entry", time_unit="days")


def test_wide_events_and_subjects_without_any():
    wide = with_column(with_column(SUBJECTS, "e1", [2, 1, 4, 3, 2, ""]), "e2", [5, "", "", 6, "", ""])
    keys = {"id": "id", "time": "day", "followup": "end", "terminal": "died"}
    same(pcm.Study.from_frames(events=frame(wide), wide={"day": ["e1", "e2"]}, **keys), trial())


def test_wide_visits():
    wide = "id,arm,n1,n2\n1,0,1,2\n2,1,0,3\n3,1,,1\n4,0,2,\n"
    same(panel(wide, wide={"n": ["n1", "n2"], "t": [1, 2]}), panel())
    with pytest.raises(pcm.ConfigError, match="n has 2, t has 3"):
        panel(wide, wide={"n": ["n1", "n2"], "t": [1, 2, 3]})


def test_an_undated_row_supplies_only_subject_columns():
    visits = frame(VISITS)
    baseline = visits.drop_duplicates("id").assign(t="", n="")
    same(panel(pd.concat([baseline, visits.assign(arm="")]).to_csv(index=False)), panel())
    with pytest.raises(pcm.DataError, match="missing times"):
        panel(VISITS + "1,,4,0\n")


def test_a_status_column_that_is_not_used():
    closing = frame(SUBJECTS).assign(day=lambda rows: rows.end, status=0)
    rows = pd.concat([frame(EVENTS).merge(frame(SUBJECTS)).assign(status=1), closing])
    keys = {"events": rows, "id": "id", "time": "day", "terminal": "died"}
    said = notes(pcm.Study.from_frames(**keys))
    assert "Warning: Every row was counted as an event, though 'status'" in said
    assert "Warning: Every subject's last row is an event" in said
    study = pcm.Study.from_frames(event={"column": "status", "values": [1]}, **keys)
    same(study, trial())
    assert "Warning" not in notes(study)


def test_time_as_a_term_is_not_sent_to_a_changes_table():
    visits = random_tables(1)["visits"].assign(age_now=lambda rows: 50 + rows.t)
    with pytest.raises(
        pcm.DataError, match=r"use the dataset's `time` column.*Do not put it in a `changes` table"
    ):
        pcm.Longitudinal("y ~ age_now").fit(pcm.Study.from_frames(visits=visits, id="id", time="t"))


def test_late_entry_measured_from_entry():
    rows = frame("id,start,stop,event,arm,first\n1,1,3,1,0,1\n1,3,6,0,0,1\n2,2,5,1,1,2\n2,5,9,0,1,2\n")
    keys = {"events": rows, "id": "id", "start": "start", "time": "stop", "event": "event"}
    with pytest.raises(pcm.DataError, match="set `origin` to a column with each subject's first start"):
        pcm.Study.from_frames(**keys)
    assert pcm.Study.from_frames(origin="first", **keys).followup.tolist() == [5, 7]


def test_pandas_durations():
    events, subjects = frame(EVENTS).astype(int), frame(SUBJECTS).astype(int)
    events["day"], subjects["end"] = pd.to_timedelta(events.day * 24, "h"), pd.to_timedelta(subjects.end, "D")
    keys = {"id": "id", "time": "day", "followup": "end", "terminal": "died", "time_unit": "weeks"}
    close(
        pcm.Study.from_frames(events=events, subjects=subjects, **keys).followup * 7, trial().followup, 1e-12
    )


@pytest.mark.parametrize("seed", range(5))
def test_rounding_noise_changes_nothing(seed):
    rng, events, subjects = (
        np.random.default_rng(seed),
        frame(EVENTS).astype(float),
        frame(SUBJECTS).astype(float),
    )
    events["day"] *= 1 + 1e-15 * rng.integers(-4, 5, len(events))
    subjects["end"] *= 1 + 1e-15 * rng.integers(-4, 5, len(subjects))
    same(trial(events.to_csv(), subjects.to_csv()), trial())

"""Each fault is reported with its place, and each ordinary oddity follows its rule."""

import io

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.study.study import data_of
from tests.studies import close, column, random_tables

VISITS = "id,t,n,end,died,x\n1,1,1,3,0,0\n1,2,2,3,0,0\n2,1,0,2,1,1\n2,2,3,2,1,1\n3,1,1,4,0,1\n"
ROWS = "id,start,stop,event,died\n1,0,2,1,0\n1,2,5,0,1\n2,0,1,1,0\n2,1,4,1,0\n"
PANEL = {"id": "id", "time": "t", "counts": "n", "followup": "end", "terminal": "died"}
EXACT = {"id": "id", "start": "start", "time": "stop", "event": "event", "terminal": "died"}


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def panel(text=VISITS, **keys):
    return pcm.Study.from_frames(visits=frame(text), **PANEL | keys)


def exact(text=ROWS, **keys):
    return pcm.Study.from_frames(events=frame(text), **EXACT | keys)


@pytest.mark.parametrize(
    ("row", "keys", "name", "fault"),
    [
        ("1,2,-1,3,0,0", {}, "n", "negative counts"),
        ("1,2,1.5,3,0,0", {}, "n", "fractional counts"),
        ("1,2,0,3,0,0", {"cumulative": True}, "n", "running totals that fall"),
        ("1,2,two,3,0,0", {}, "n", "text where a number is needed"),
        ("1,2,inf,3,0,0", {}, "n", "not finite"),
        ("1,-2,2,3,0,0", {}, "t", "negative times"),
        ("1,4,2,3,0,0", {}, "t", "after follow-up ends"),
        ("1,1,2,3,0,0", {}, "t", "repeated id and time"),
        ("1,,2,3,0,0", {}, "t", "missing times"),
        ("1,2,2,4,0,0", {}, "end", "changes between"),
        ("1,2,2,3,2,0", {}, "died", "codes other than yes and no"),
        ("1,2,2,3,,0", {}, "died", "missing values"),
    ],
)
def test_faults_in_visits(row, keys, name, fault):
    with pytest.raises(
        pcm.DataError, match=rf"the visits table, column '{name}': [^\n]*{fault}[^\n]*\n    row 2, subject 1"
    ):
        panel(VISITS.replace("1,2,2,3,0,0", row), **keys)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("1,2,5", "1,1,5", "overlapping rows"),
        ("1,2,5", "1,3,5", "gaps between rows"),
        ("1,0,2", "1,1,2", "late entry"),
        ("1,2,5", "1,6,5", "stop before they start"),
        ("2,0,1,1,0", "2,0,1,1,1", "terminal event before the subject's last row"),
    ],
)
def test_faults_in_start_stop_rows(old, new, fault):
    with pytest.raises(pcm.DataError, match=fault):
        exact(ROWS.replace(old, new))


def test_all_problems_come_together_with_file_and_row(tmp_path):
    (tmp_path / "v.csv").write_text("id,t,n\n1,1,-1\n1,9,1\n007,1,1\n")
    (tmp_path / "s.csv").write_text("id,end,died\n1,3,0\n7,3,maybe\n7,3,0\n")
    with pytest.raises(pcm.DataError, match="5 problems") as caught:
        pcm.read_study(visits=tmp_path / "v.csv", subjects=tmp_path / "s.csv", **PANEL)
    for part in (
        "v.csv, column 'n'",
        "row 3, subject 1: time 9",
        "row 4: subject 007",
        "s.csv, column 'id'",
        "'maybe'",
    ):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("value", "fault"),
    [
        ("1", "changes between a subject's rows"),
        ("", "missing values"),
        ("O", "text where a number"),
        ("inf", "not finite"),
    ],
)
def test_faults_in_a_covariate_matter_only_if_it_is_used(value, fault):
    study = panel(VISITS.replace("1,2,2,3,0,0", f"1,2,2,3,0,{value}"))
    assert pcm.PanelPseudo("n ~ 1").fit(study).table().empty
    with pytest.raises(pcm.DataError, match=rf"column 'x': [^\n]*{fault}[^\n]*\n    row 2, subject 1"):
        pcm.PanelPseudo("n ~ x").fit(study)


def test_missing_drop_says_who():
    keys = random_tables(1)
    seen = keys["visits"].id.unique()
    expected = {name: keys[name][~keys[name].id.isin(seen[:3])] for name in ("visits", "subjects")}
    keys["subjects"].loc[seen[0] - 1, "age"] = keys["subjects"].loc[seen[1] - 1, "end"] = np.nan
    keys["visits"].loc[(keys["visits"].id == seen[2]).idxmax(), "a"] = np.nan
    study = pcm.Study.from_frames(**keys, missing="drop")
    fit = pcm.JointPanel("a ~ age").fit(study)
    for name, subject in zip(("age", "end", "a"), seen):
        assert f"Dropped 1 subject with a missing '{name}': {subject}." in [*study.notes, *fit.notes]
    pd.testing.assert_frame_equal(
        fit.table(), pcm.JointPanel("a ~ age").fit(pcm.Study.from_frames(**keys | expected)).table()
    )


@pytest.mark.parametrize(
    ("change", "right", "message"),
    [
        (lambda s, v: s.assign(k=2.5), "arm + k", "'k' is constant"),
        (lambda s, v: s.assign(k="same"), "arm + k", "'k' is constant"),
        (
            lambda s, v: s.assign(k=s.age - 3 * s.arm),
            "arm + dose + age + k",
            "'arm', 'age', 'k' are collinear",
        ),
        (lambda s, v: v.update({"a": 0 * v.a}) or s, "arm", "no events at all"),
        (
            lambda s, v: v.update({"a": v.a * v.id.isin(s.id[s.arm == 0])}) or s,
            "arm",
            "no events where 'arm' is 1",
        ),
        (
            lambda s, v: v.update({"a": v.a * v.id.isin(s.id[s.site != "north"])}) or s,
            "site",
            "its reference level",
        ),
    ],
)
def test_designs_without_a_solution(change, right, message):
    keys = random_tables(1)
    keys["subjects"] = change(keys["subjects"], keys["visits"])
    with pytest.raises(pcm.DataError, match=message) as caught:
        pcm.JointPanel(f"a ~ {right}").fit(pcm.Study.from_frames(**keys))
    assert isinstance(caught.value, pcm.FitError)


def same_fit(first, second, model=None):
    model = model or pcm.JointPanel("a ~ arm + age", resamples=10)
    tables = [model.fit(pcm.Study.from_frames(**keys)).table() for keys in (first, second)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-9)


def joined(keys):
    return {k: v for k, v in keys.items() if k != "subjects"} | {
        "visits": keys["subjects"].merge(keys["visits"], how="left")
    }


def test_a_join_with_blank_rows_for_those_never_seen():
    keys = random_tables(1)
    assert joined(keys)["visits"].t.isna().any()
    same_fit(keys, joined(keys))


def test_death_on_the_last_row_only_and_covariates_on_the_first():
    keys = random_tables(1)
    flat = joined(keys)
    rows = flat["visits"]
    rows["died"] &= ~rows.id.duplicated(keep="last")
    rows["age"] = rows.age.where(~rows.id.duplicated())
    same_fit(keys, flat)


def test_running_totals():
    keys = random_tables(1)
    totals = keys["visits"].assign(**keys["visits"].groupby("id")[["a", "b"]].cumsum())
    same_fit(keys, keys | {"visits": totals, "cumulative": True})
    with pytest.warns(pcm.DataWarning, match="set `cumulative: true`"):
        pcm.Study.from_frames(**keys | {"visits": totals})


def test_a_baseline_visit_is_enrolment():
    keys = random_tables(1)
    baseline = pd.concat([keys["visits"], pd.DataFrame({"id": keys["subjects"].id, "t": 0, "a": 1, "b": 0})])
    with pytest.warns(pcm.DataWarning, match="Left out 40 visits at time 0, with the 40 events"):
        same_fit(keys, keys | {"visits": baseline})


@pytest.mark.parametrize(
    ("no", "yes", "values"),
    [
        ("No", "YES", None),
        ("false", "True", None),
        ("alive", "Dead", None),
        ("0 = no", "1 = yes", None),
        ("1", "2", [2, 3]),
        ("c", "d", "D"),
    ],
)
def test_flags(no, yes, values):
    study = panel(
        f"id,t,n,end,died\n1,1,1,1,{no}\n2,1,1,1,{yes}\n", terminal={"column": "died", "values": values}
    )
    assert study.died.tolist() == [False, True]


def test_zero_length_rows_and_events_on_the_day_of_death():
    study = exact(ROWS + "2,4,4,0,1\n3,0,0,0,1\n4,0,3,0,0\n4,3,6,0,0\n5,0,2,1,1\n5,2,2,1,1\n")
    fit = pcm.RecurrentRate("event ~ 1").fit(study)
    assert study.died.tolist() == [True, True, True, False, True]
    assert fit.residuals()[["id", "observed"]].to_numpy().tolist() == [["1", 1], ["2", 2], ["4", 0], ["5", 2]]
    assert fit.notes == ["Left out 1 subject with no time at risk: 3."]


def test_start_stop_rows_and_a_changes_table_agree():
    keys = random_tables(2, kind="events", varying=True, ties=True)
    subjects, rows = keys["subjects"].set_index("id"), []
    for subject, own in subjects.iterrows():
        events, changes = (
            keys[name].query(f"id == {subject} and t <= {own.end}") for name in ("events", "changes")
        )
        stops = sorted({*events.t, *changes.t, own.end})
        for start, stop in zip([0, *stops], stops):
            lab = [own.lab, *changes.lab[changes.t <= start]][-1]
            rows.append((subject, start, stop, stop in events.t.to_numpy(), own.died, lab))
    long = {"events": pd.DataFrame(rows, columns=["id", "start", "stop", "event", "died", "lab"])} | EXACT
    same_fit(keys, long, pcm.AdditiveFrailty("event ~ lab", frailty="none"))


def test_a_changing_covariate_needs_a_value_at_entry():
    with pytest.raises(pcm.DataError, match="'lab' has no value at time 0 for subject 2, 3"):
        pcm.PanelRate("n ~ lab").fit(panel(changes=frame("id,t,lab\n1,-3,1\n2,1,2\n")))


def test_default_followup_warns():
    with pytest.warns(pcm.DataWarning, match="No `followup` column"):
        assert panel(followup=None).followup.tolist() == [2, 2, 1]


DATED = "id,entry,t,end,n,died\n1,{},{},{},1,0\n"


@pytest.mark.parametrize(
    "dates",
    [
        ("2020-01-02", "2020-01-16", "2020-02-13"),
        ("02/01/2020", "16/01/2020", "13/02/2020"),
        ("1/2/20", "1/16/20", "2/13/20"),
        ("02.01.2020", "16.01.2020", "13.02.2020"),
        ("02JAN2020", "16JAN2020", "13FEB2020"),
        ('"Jan 2, 2020"', "16 January 2020", "13-Feb-20"),
        ("20200102", "20200116", "20200213"),
        ("2020-01-02 00:00:00", "2020-01-16T00:00:00Z", "6"),
    ],
)
def test_dates(dates):
    study = panel(DATED.format(*dates), origin="entry", time_unit="weeks")
    assert (data_of(study).rows.time[0], study.followup[0]) == (2, 6)


def test_day_first_is_never_guessed():
    text, keys = (
        DATED.format("01/02/2020", "01/03/2020", "01/04/2020"),
        {"origin": "entry", "time_unit": "days"},
    )
    with pytest.raises(pcm.DataError, match=r"'01/02/2020' could be day-first or month-first"):
        panel(text, **keys)
    assert [panel(text, **keys, date_order=order).followup[0] for order in ("dmy", "mdy")] == [60, 2]
    with pytest.raises(pcm.DataError, match="`time_unit`"):
        panel(text, origin="entry", date_order="dmy")
    with pytest.raises(pcm.DataError, match="`origin`"):
        panel(text, date_order="dmy")


def test_levels_and_names():
    keys = random_tables(1, 80)
    plain = pcm.NaivePanel("a ~ site + log(age)").fit(pcm.Study.from_frames(**keys))
    south, west, age = column(plain, "estimate", "response")
    site = pd.Categorical(keys["subjects"].site, ["unused", "north", "south", "west"])
    keys["subjects"] = keys["subjects"].assign(
        site=site, **{"âge (years)": keys["subjects"].age, "age.y": keys["subjects"].age}
    )
    for right, reference, expected in [
        ("site + log(`âge (years)`)", {}, [south, west, age]),
        ("site + np.log(age.y)", {"site": "west"}, [-west, south - west, age]),
        ("C(site, contr.treatment('south')) + log(age)", {}, [-south, west - south, age]),
    ]:
        fit = pcm.NaivePanel(f"a ~ {right}").fit(pcm.Study.from_frames(**keys, reference=reference))
        close(column(fit, "estimate", "response"), expected, 1e-9)
    with pytest.raises(pcm.DataError, match="Did you mean 'west'"):
        pcm.NaivePanel("a ~ site").fit(pcm.Study.from_frames(**keys, reference={"site": "wset"}))


def test_typing_errors_in_levels():
    keys = random_tables(1)
    keys["subjects"].loc[3, "site"] = "North"
    with pytest.raises(pcm.DataError, match=r"only in case or spacing[^\n]*\n    row 4, subject 4: 'North'"):
        pcm.Longitudinal("y ~ site").fit(pcm.Study.from_frames(**keys))
    keys["subjects"].loc[3, "site"] = "nroth"
    with pytest.warns(pcm.DataWarning, match="Only one subject has the level 'nroth'"):
        pcm.Longitudinal("y ~ site").fit(pcm.Study.from_frames(**keys))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(open('{}', 'w'))",
        "y ~ I(__import__('os').mkdir('{}'))",
        "np.save('{}', y) ~ arm",
        "y ~ I(age.to_csv('{}'))",
    ],
)
def test_a_formula_runs_no_code(formula, tmp_path):
    with pytest.raises(pcm.ConfigError):
        pcm.Longitudinal(formula.format(tmp_path / "made")).fit(pcm.Study.from_frames(**random_tables(1)))
    assert not list(tmp_path.iterdir())


def test_text_in_the_data_is_never_evaluated(tmp_path):
    keys, code = random_tables(1), f"__import__('os').mkdir('{tmp_path}/made')"
    keys["subjects"]["site"] = keys["subjects"].site.replace({"west": "{" + code + "}"})
    keys["subjects"][code] = 1
    assert f"C(site)[T.{{{code}}}]" in column(
        pcm.Longitudinal("y ~ C(site)").fit(pcm.Study.from_frames(**keys)), "term"
    )
    assert not list(tmp_path.iterdir())

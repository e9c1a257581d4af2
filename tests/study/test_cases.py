"""Small made-up exports, each of which stands for a kind of fault, and their right results."""

import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

import pcmodels as pcm
from pcmodels.models.registry import model_class
from tests.studies import CASES, close

FILE_KEYS = {"id": "id", "time": "t", "counts": "n", "followup": "end"}


@pytest.fixture
def case(monkeypatch):
    """The study and the fit of a case's config, with any of its keys replaced."""

    def run(name, formula=None, **keys):
        monkeypatch.chdir(CASES / name)
        config = yaml.safe_load((CASES / name / "config.yaml").read_text())
        (dataset,), (analysis,) = config["datasets"].values(), config["analyses"].values()
        study = pcm.read_study(**dataset | keys)
        return study, model_class(analysis["model"])(formula or analysis["formula"]).fit(study)

    return run


def effect(fit):
    return fit.table().loc[0, ["estimate", "se"]].tolist()


def read(name, **keys):
    return pcm.read_study(visits=CASES / "files" / name, **FILE_KEYS | keys)


def warned(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    return "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("round_off", [-1.791759, 0.816497]),
        ("flag_y_or_blank", [-0.693147, 0.658905]),
        ("death_time", [-0.693147, 0.658905]),
        ("same_day_events", [-0.182322, 0.743024]),
        ("dates_at_the_edges", [-0.948231, 0.580707]),
        ("screen_failures", [1.098612, 0.745356]),
        ("redcap", [-0.336472]),
        ("wide", [-0.871907]),
    ],
)
def test_effects(case, name, right):
    assert effect(case(name)[1])[: len(right)] == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("name", ["flag_y_or_blank", "death_time"])
def test_deaths(case, name):
    study, _ = case(name)
    assert (study.n_subjects, study.died.sum()) == (8, 4)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_an_event_at_the_end_of_followup_but_for_rounding(precision):
    events = pd.DataFrame({"id": [1, 2], "t": [0.1 + 0.2, 0.7]})
    subjects = pd.DataFrame({"id": [1, 2, 3], "end": np.array([0.3, 0.7, 0.3], precision)})
    study = pcm.Study.from_frames(events=events, subjects=subjects, id="id", time="t", followup="end")
    close(pcm.mean_curves(study, times=[0.5, study.followup.max()]).estimate, [1 / 3, 4 / 3], 1e-12)


def test_curves_follow_the_current_group():
    keys = {"id": "id", "start": "start", "time": "stop", "event": "event"}
    study = pcm.read_study(events=CASES / "changing_group" / "rows.csv", **keys)
    curves = pcm.mean_curves(study, by="drug", times=[8], method="without_terminal")
    assert curves.estimate.tolist() == pytest.approx([0, 1])
    # Subjects 1, 3 and 4 have 2, 1 and 0 events, against 1 each expected, among 3 at risk.
    assert np.log(curves.upper[1]) == pytest.approx(1.959964 * np.sqrt(2) / 3)


def test_panel_curves_refuse_a_changing_group():
    visits = pd.DataFrame({"id": [1, 1, 2], "t": [1, 2, 2], "n": [1, 0, 2]})
    changes = pd.DataFrame({"id": [1, 1, 2], "t": [0, 0.5, 0], "drug": [0, 1, 0]})
    study = pcm.Study.from_frames(visits=visits, changes=changes, id="id", time="t", counts="n")
    with pytest.raises(pcm.DataError, match="'drug' changes during follow-up"):
        pcm.mean_curves(study, by="drug")


def test_values_below_a_limit(case):
    with pytest.raises(pcm.DataError, match=r"limit of detection[^$]*'<0.5'"):
        case("below_limit")


def test_percentages(case):
    assert "read as numbers" in warned(lambda: case("percent"))
    table = pd.read_csv(CASES / "percent" / "visits.csv")
    plain = pcm.Study.from_frames(
        visits=table.assign(ef=table.ef.str[:-1].astype(float)),
        id="id",
        time="day",
        counts="n",
        followup="fu",
    )
    assert effect(case("percent")[1]) == effect(pcm.PanelPseudo("n ~ ef").fit(plain))
    assert len(case("percent", "n ~ C(ef)")[1].table()) == table.ef.nunique() - 1


def test_missing_codes_and_the_advice_on_them(case):
    said = warned(lambda: case("missing_codes"))
    assert "`na_values: {age: [-99, 999]}`" in said
    assert "`na_values: {n: [999]}`" in said
    _, fit = case("missing_codes", na_values={"age": [-99, 999], "n": [999]}, missing="drop")
    clean = pd.read_csv(CASES / "missing_codes" / "visits.csv").query("0 < age < 999 and n < 999")
    study = pcm.Study.from_frames(visits=clean, id="id", time="day", counts="n", followup="fu")
    close(effect(fit), effect(pcm.PanelPseudo("n ~ arm + age").fit(study)), 1e-10)


def test_a_placeholder_date():
    visits = pd.DataFrame({"id": [1, 2], "t": "2020-02-01", "n": 1, "in": "2020-01-01"})
    visits["end"] = ["2020-03-01", "9999-12-31"]
    with pytest.warns(pcm.DataWarning, match=r"9999-12-31.*na_values"):
        pcm.Study.from_frames(visits=visits, origin="in", time_unit="days", **FILE_KEYS)


def test_time_zones(case):
    assert case("time_zones")[0].followup == pytest.approx(32)


def test_a_short_offset_from_utc(case):
    assert case("short_utc_offset")[0].to_frames()["events"].time[0] == 41.375


def test_ages_as_times(case):
    said = warned(lambda: case("age_as_time"))
    assert all(words in said for words in ("Nobody is seen in most of the follow-up", "`origin`", "`entry`"))
    assert case("age_as_time", origin="age")[0].followup == pytest.approx(0.25)


def test_labelled_codes_and_the_advice_on_them():
    with pytest.raises(pcm.DataError, match=r"98 is labelled 'Refused' and 99.*`na_values`"):
        pcm.PanelPseudo("n ~ drinks").fit(read("labelled_codes.sav"))
    study = read("labelled_codes.sav", na_values={"drinks": [98, 99]}, missing="drop")
    assert study.to_frames()["visits"].drinks.max() < 98
    assert "with a missing 'drinks': 0, 1." in warned(lambda: pcm.PanelPseudo("n ~ drinks").fit(study))


def test_a_declared_missing_value_in_r():
    assert read("haven.rds").to_frames()["visits"].h.isna().tolist()[:2] == [True, False]


@pytest.mark.parametrize("name", ["new_york.rds", "berlin.rds"])
def test_midnight_in_a_zone_is_that_date(name):
    assert read(name, origin="entry", time_unit="days").to_frames()["visits"].time.tolist() == [0, 10] * 4


def test_durations_share_one_unit():
    study = read("difftime.rds")
    assert (study.to_frames()["visits"].time / study.followup[0]).tolist() == pytest.approx(
        [1 / 3, 2 / 3] * 4
    )


def test_error_cells():
    with pytest.raises(pcm.DataError, match=r"spreadsheet errors[^$]*#REF!"):
        read("error_cells.xlsx")


def test_an_error_cell_among_changes(tmp_path):
    (tmp_path / "visits.csv").write_text("id,t,n,end\n1,2,1,3\n2,2,2,3\n3,2,1,3\n")
    changes = CASES / "files" / "error_in_changes.xlsx"
    with pytest.raises(pcm.DataError, match=r"spreadsheet errors[^$]*#DIV/0!"):
        pcm.Longitudinal("n ~ bmi").fit(read(tmp_path / "visits.csv", changes=changes))


@pytest.mark.parametrize(
    "name", ["scaled_column.rds", "surv_column.rds", "infinite_date.rds", "with_function.rda"]
)
def test_what_is_not_used_does_no_harm(name):
    assert read(name).to_frames()["visits"].n.tolist()[:4] == [0, 1, 2, 0]


def test_bzip2_at_any_level():
    assert read("level_5.csv.bz2").n_subjects == 40

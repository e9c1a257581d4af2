import csv
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from pcmodels.runtime.files import atomic, write_csv
from pcmodels.study.storage import write_study
from pcmodels.study.study import data_of
from tests.studies import ROOT, close, random_tables

VERSION_1 = ROOT / "tests" / "fixtures" / "format_1"
VERSION_2 = VERSION_1.with_name("format_2")


@pytest.mark.parametrize("kind", ["visits", "events"])
def test_a_study_comes_back_whole(tmp_path, kind):
    keys = random_tables(1, varying=True, kind=kind)
    keys["subjects"] = keys["subjects"].assign(
        smoker=np.resize(["no", "Yes", None], 40),
        stage=pd.Categorical(np.resize(["II", "I"], 40), ["II", "I", "III"]),
        seen=pd.Timestamp("2020-02-03"),
    )
    study = pcm.Study.from_frames(**keys, missing="drop", reference={"site": "west"}, time_unit="years")
    write_study(data_of(study), tmp_path)
    loaded = pcm.load_study(tmp_path)
    for name, frame in study.to_frames().items():
        pd.testing.assert_frame_equal(loaded.to_frames()[name], frame)
    assert (loaded.describe(), data_of(loaded).reference, data_of(loaded).drop_missing) == (
        study.describe(),
        {"site": "west"},
        True,
    )


@pytest.mark.parametrize("name", pd.read_csv(VERSION_1 / "estimates.csv").model.unique())
def test_fits_of_format_1_still_open(name):
    fit, expected = (
        pcm.load_fit(VERSION_1 / f"{name}.parquet"),
        pd.read_csv(VERSION_1 / "estimates.csv").query("model == @name"),
    )
    close(fit.table()[["estimate", "se"]], expected[["estimate", "se"]], 1e-9)
    assert np.isfinite(fit.predict({"site": ["west"], "age": [60]}, 1, resamples=0).estimate).all()


def test_a_study_of_format_1_still_opens():
    fit = pcm.PanelPseudo("a ~ site + age").fit(pcm.load_study(VERSION_1 / "study"))
    close(
        fit.table().estimate,
        pd.read_csv(VERSION_1 / "estimates.csv").query("model == 'panel_pseudo'").estimate,
        1e-9,
    )


@pytest.mark.parametrize("name", pd.read_csv(VERSION_2 / "estimates.csv").model.unique())
def test_fits_of_format_2_still_open(name):
    fit, expected = (
        pcm.load_fit(VERSION_2 / f"{name}.parquet"),
        pd.read_csv(VERSION_2 / "estimates.csv").query("model == @name"),
    )
    close(fit.table()[["estimate", "se"]], expected[["estimate", "se"]], 1e-7)
    new = {"arm": [1], "site": ["west"], "age": [60], "days": [1]}
    close(fit.predict(new, 2, resamples=0).estimate[0], expected.prediction, 1e-7)


def test_a_stored_efficient_fit_keeps_the_marks_that_it_solved(tmp_path):
    stored = pcm.load_fit(VERSION_2 / "joint_panel.parquet")
    assert stored.model.weight == "efficient"
    model = pcm.JointPanel("count ~ x", weight="efficient", resamples=0)
    model.fit(pcm.JointPanelGenerator(covariate="normal").draw()).save(tmp_path / "fit.parquet")
    for fit in (stored, pcm.load_fit(tmp_path / "fit.parquet")):
        for equation in fitted_of(fit).estimator.linearised:
            close(equation.scores.sum(axis=0), 0, 1e-6)


@pytest.mark.parametrize("version", [2, 3])
def test_a_large_joint_fit_keeps_its_standard_errors(version):
    folder = VERSION_1.with_name(f"format_{version}")
    expected = pd.read_csv(folder / "joint_panel_large.csv")
    table = pcm.load_fit(folder / "joint_panel_large.parquet").table()
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-9, atol=0, check_dtype=False)


def test_a_study_of_format_2_still_opens():
    study, model = (
        pcm.load_study(VERSION_2 / "study"),
        pcm.load_fit(VERSION_2 / "recurrent_rate.parquet").model,
    )
    expected = pd.read_csv(VERSION_2 / "estimates.csv").query("model == 'recurrent_rate'")
    close(model.fit(study).table()[["estimate", "se"]], expected[["estimate", "se"]], 1e-9)
    assert (study.entry.any(), len(study.to_frames()["episodes"]) > 0, data_of(study).horizon) == (
        True,
        True,
        2,
    )


def test_a_later_format_or_a_foreign_file_is_refused(tmp_path):
    table = pq.read_table(VERSION_1 / "sun_wei.parquet")
    header = json.loads(table.schema.metadata[b"pcmodels"]) | {"format_version": 99}
    for metadata, message in [
        ({"pcmodels": json.dumps(header)}, "Upgrade pcmodels"),
        ({}, "not written by pcmodels"),
    ]:
        pq.write_table(table.replace_schema_metadata(metadata), tmp_path / "fit.parquet")
        with pytest.raises(pcm.DataError, match=message):
            pcm.load_fit(tmp_path / "fit.parquet")


def test_csv_text_cannot_become_a_formula(tmp_path):
    write_csv(
        tmp_path / "out.csv",
        ["a"],
        [{"a": value} for value in ["=1+1", " @x", "-x", "+x", "\tx", "x=1", -0.1]],
    )
    with (tmp_path / "out.csv").open(newline="") as stream:
        assert [row["a"] for row in csv.DictReader(stream)] == [
            "'=1+1",
            "' @x",
            "'-x",
            "'+x",
            "'\tx",
            "x=1",
            "-0.1",
        ]


def test_a_failed_write_leaves_nothing(tmp_path):
    def write():
        with atomic(tmp_path / "out") as temporary:
            temporary.write_text("half")
            raise KeyError

    with pytest.raises(KeyError):
        write()
    assert not list(tmp_path.iterdir())

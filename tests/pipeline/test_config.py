import json

import jsonschema
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.cli import main
from pcmodels.pipeline.planning.config import Config
from pcmodels.pipeline.planning.config_files import read_config
from pcmodels.pipeline.planning.plan import Plan
from pcmodels.pipeline.planning.schema import config_schema
from tests.studies import ROOT, random_tables

TEXT = """title: Étude
datasets:
  trial:
    visits: data/visits.csv
    id: no
    time: t
    counts: [n]
    terminal: {column: status, values: [007]}
analyses:
  main:
    dataset: trial
    model: joint_panel
    formula: n ~ x
    resamples: 100
"""


def checked(tmp_path, content):
    (tmp_path / "config.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return Config.checked(read_config(tmp_path / "config.yaml"))


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("  ", "\t"),
        TEXT.replace(": ", ":\xa0"),
        TEXT.replace("100", "'100'"),
    ],
)
def test_a_config_saved_on_windows(tmp_path, content):
    config = checked(tmp_path, content)
    assert (config.title, config.datasets["trial"].id, config.datasets["trial"].terminal.values) == (
        "Étude",
        "no",
        ["007"],
    )
    assert config.analyses["main"].build(1) == pcm.JointPanel("n ~ x", resamples=100)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("resamples", "resmaples", "analyses.main: .*Did you mean 'resamples'"),
        ("formula", "fromula", "analyses.main: .*Did you mean 'formula'"),
        ("counts", "count", "datasets.trial: .*Did you mean 'counts'"),
        ("column", "colum", "Did you mean 'column'"),
        ("joint_panel", "joint-panel", "Did you mean 'joint_panel'"),
        ("dataset: trial", "dataset: trail", "Did you mean 'trial'"),
        ("resamples: 100", "equations: publshed", "Did you mean 'published'"),
        ("resamples: 100", "resamples: -1", "whole number"),
        ("resamples: 100", "model: sun_wei", "line 14: the key 'model' is repeated"),
        ("joint_panel", "recurrent_rate", "needs a dataset of `events`"),
        ("data/visits.csv", '"C:\\data\\visits.csv"', "forward slashes"),
        ("data/visits.csv", "https://localhost/visits.csv", "needs its checksum"),
        ("time: t", "time: t\n    time_unit: day", "Did you mean 'days'"),
        *(
            ("main:", f"'{name}':", "becomes a folder")
            for name in ("../up", "/root", "a b", "$(id)", "a;b", "..", "-x", "{x}")
        ),
    ],
)
def test_a_wrong_config_is_explained(tmp_path, old, new, message):
    with pytest.raises(pcm.ConfigError, match=message):
        checked(tmp_path, TEXT.replace(old, new))


def test_sources(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "visits.csv").touch()
    assert (
        str(Plan(checked(tmp_path, TEXT.replace("data/", "data\\"))).files["trial"]["visits"])
        == "data/visits.csv"
    )
    with pytest.raises(pcm.ConfigError, match=r"Did you mean 'visits\.csv'"):
        Plan(checked(tmp_path, TEXT.replace("visits.csv", "Visit.csv")))
    with pytest.raises(pcm.ConfigError, match="only over https"):
        Plan(
            checked(
                tmp_path, TEXT.replace("data/visits.csv", f"{{url: 'ftp://localhost/x', sha256: {'a' * 64}}}")
            )
        )
    (tmp_path / "results" / "data" / "trial").mkdir(parents=True)
    (tmp_path / "results" / "data" / "trial" / "records.parquet").touch()
    with pytest.raises(pcm.ConfigError, match="a folder that the workflow writes to"):
        Plan(checked(tmp_path, TEXT.replace("data/visits.csv", "results/data/trial/records.parquet")))


@pytest.mark.parametrize("name", ["config", "published", "simulations"])
def test_the_bundled_configs_fit_the_schema(name):
    schema = json.loads((ROOT / "workflow" / "schemas" / "config.schema.json").read_text())
    assert schema == config_schema(), "run `make generated`"
    content = read_config(ROOT / "config" / f"{name}.yaml")
    jsonschema.validate(content, schema)
    Config.checked(content)


@pytest.mark.parametrize("dated", [False, True])
def test_init_writes_a_config_that_check_accepts(tmp_path, monkeypatch, capsys, dated):
    monkeypatch.chdir(tmp_path)
    keys = random_tables(1)
    rows = keys["visits"].merge(keys["subjects"])[["id", "t", "a", "end", "died", "arm", "age"]]
    rows.columns = ["Patient ID", "Visit time", "New lesions", "Follow-up", "Died", "Arm", "Age (years)"]
    rows["x`)+__import__('os').mkdir('made')+I(`\n  y: #"] = rows.Arm * 2.5
    if dated:
        rows["Entry date"] = pd.Timestamp("2020-01-01")
        for name in ("Visit time", "Follow-up"):
            rows[name] = rows["Entry date"] + pd.to_timedelta((rows[name] * 1e7).round(), unit="s")
    rows.to_csv("data.csv", index=False)
    assert main(["init", "data.csv"]) == 0
    analysis = read_config("config.yaml")["analyses"]["main"]
    assert (analysis["model"], analysis["formula"]) == ("joint_panel", "`New lesions` ~ Arm + `Age (years)`")
    assert main(["check", "config.yaml"]) == 0
    assert "terms: Arm, Age (years)\nNo problems found." in capsys.readouterr().out
    assert main(["init", "data.csv"]) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["config.yaml", "data.csv"]


def test_init_recognises_start_stop_rows(capsys):
    assert main(["init", str(ROOT / "tests" / "fixtures" / "untied_events.csv"), "-o", "-"]) == 0
    text = capsys.readouterr().out
    for line in ("start: start", "time: stop", "event: event", "terminal: death", "model: recurrent_rate"):
        assert f"    {line}  #" in text


def test_a_tilde_that_names_no_user_is_part_of_the_name(tmp_path):
    with pytest.raises(pcm.ConfigError, match=r"There is no file ~\$visits"):
        Plan(checked(tmp_path, TEXT.replace("data/visits.csv", "~$visits.csv")))

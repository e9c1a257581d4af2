"""No result outlives the config and the data that it came from."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from pcmodels.pipeline.planning import fingerprints
from tests.pipeline.project import jobs, run, write_config, write_dataset
from tests.studies import CASES


def test_a_results_folder_is_judged_by_what_it_holds(tmp_path):
    analysis = {"dataset": "trial", "model": "recurrent_rate", "formula": "event ~ arm"}
    config = {"datasets": {"trial": write_dataset(tmp_path, kind="events")}, "analyses": {"main": analysis}}

    def estimates(results, *options):
        write_config(tmp_path, config | {"results": str(results)})
        target = Path(results, "analyses", "main", "estimates.csv")
        return jobs(run(tmp_path, target, *options)), pd.read_csv(tmp_path / target)

    _, first = estimates("results")
    shutil.copytree(tmp_path / "results", tmp_path / "copy")
    (tmp_path / "results").rename(tmp_path / "renamed")
    spellings = ("copy", "renamed", tmp_path / "renamed")
    assert not any(estimates(results, "-n")[0] for results in spellings)

    analysis["formula"] = "event ~ arm + age"
    assert all(estimates(results, "-n")[0]["fit_response"] for results in spellings)
    listed, second = estimates(tmp_path / "renamed")
    assert (listed["ingest"], second.term.tolist()) == (0, ["arm", "age"])

    shutil.copytree(tmp_path / "copy", tmp_path / "renamed", dirs_exist_ok=True, copy_function=shutil.copy)
    pd.testing.assert_frame_equal(estimates("renamed")[1], second)

    first.to_csv(tmp_path / "renamed/analyses/main/estimates.csv")
    listed, again = estimates("renamed")
    assert listed == {"summarise": 1}
    pd.testing.assert_frame_equal(again, second)

    write_dataset(tmp_path, seed=10, kind="events")
    assert estimates("copy", "-n")[0]["ingest"] == 1


def test_one_failure_stops_no_other_analysis(tmp_path):
    shutil.copytree(CASES / "one_analysis_fails", tmp_path, dirs_exist_ok=True)
    results, failing = tmp_path / "results", (tmp_path / "config.yaml").read_text()
    shutil.copy(tmp_path / "ok.yaml", tmp_path / "config.yaml")
    run(tmp_path)
    names = sorted(path.name for path in (results / "analyses").iterdir())
    before = {name: (results / "analyses" / name / "estimates.csv").read_bytes() for name in names}

    (tmp_path / "config.yaml").write_text(failing)
    output = run(tmp_path, succeeds=False)
    (failed,) = [name for name in names if not (results / "analyses" / name / "estimates.csv").exists()]
    left = {
        path.name
        for folder in ("analyses", "logs/analyses")
        for path in (results / folder / failed).rglob("*.*")
    }
    assert left <= {"design.parquet", "prepare.log", "fit_terminal.log", "fit_response.log"}
    page = (results / "report.html").read_text()
    assert f"<h3>Analysis {failed}</h3>" in page
    assert "no finite solution" in page
    assert "no finite solution" in output
    for name in names:
        assert (f'id="analysis-{name}"' in page) == (name != failed)
        assert name == failed or (results / "analyses" / name / "estimates.csv").read_bytes() == before[name]


def test_a_broken_dataset_and_a_removed_analysis(tmp_path):
    analysis = {"model": "recurrent_rate", "formula": "event ~ arm", "resamples": 0, "draws": 0}
    datasets = {name: write_dataset(tmp_path, name, kind="events") for name in ("good", "bad")}
    datasets["bad"]["followup"] = "absent"
    write_config(
        tmp_path, {"datasets": datasets, "analyses": {n: analysis | {"dataset": n} for n in datasets}}
    )
    run(tmp_path, succeeds=False)
    results = tmp_path / "results"
    page = (results / "report.html").read_text()
    for text in ("There is no column &#39;absent&#39;", "Its dataset, bad, failed.", 'id="analysis-good"'):
        assert text in page

    write_config(tmp_path, {"datasets": {"good": datasets["good"]}})
    run(tmp_path)
    assert not list((results / "analyses").iterdir())
    assert (results / "removed" / "analyses" / "good" / "estimates.csv").is_file()
    assert "analysis-good" not in (results / "report.html").read_text()


@pytest.mark.parametrize(
    "line",
    [
        "from .inner import deep",
        "from .inner.deep import value",
        "from pcmodels.outer.inner import value",
        "def later():\n    from . import inner",
    ],
)
def test_a_fingerprint_follows_imports(line, tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprints, "PACKAGE", tmp_path)
    (inner := tmp_path / "outer" / "inner").mkdir(parents=True)
    (tmp_path / "outer" / "start.py").write_text(line)
    (inner / "__init__.py").write_text("from .deep import value")

    def digest(source):
        (inner / "deep.py").write_text(source)
        return fingerprints.Fingerprints(tmp_path / "cache.json").code("pcmodels.outer.start")

    first = digest("import scipy\nvalue = 1")
    assert (
        digest('"""Words."""\nimport scipy\nvalue = 1  # more') == first != digest("import scipy\nvalue = 2")
    )
    monkeypatch.setattr(fingerprints, "_version", lambda name: "99")
    assert digest("import scipy\nvalue = 1") != first

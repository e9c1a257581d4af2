import functools
import hashlib
import http.server
import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.abilities import Residuals
from pcmodels.models.registry import MODELS, build_model
from tests.models.test_joint_panel import BLADDER
from tests.pipeline.project import (
    command,
    environment,
    jobs,
    joint_config,
    run,
    table,
    write_config,
    write_dataset,
)
from tests.studies import ROOT, SHARED, analysis_settings, close, has, shared

TABLES = [f"results/analyses/main/{name}.csv" for name in ("estimates", "tests")]


@pytest.mark.parametrize("name", MODELS)
def test_the_workflow_agrees_with_the_python_call(name, tmp_path, monkeypatch):
    settings = analysis_settings(name, "arm + age + site")
    keys = write_dataset(
        tmp_path, **({"kind": "events", "shape": 0.6} if settings["formula"].startswith("event") else {})
    )
    write_config(
        tmp_path,
        {
            "seed": 7,
            "datasets": {"trial": keys},
            "analyses": {"main": {"dataset": "trial", "model": name, "draws": 20} | settings},
        },
    )
    run(tmp_path, *TABLES, "results/analyses/main/figures")
    monkeypatch.chdir(tmp_path)
    fit = build_model(name, settings | {"seed": 7}).fit(pcm.read_study(**keys))
    pd.testing.assert_frame_equal(table(tmp_path, "main"), fit.table(), rtol=1e-11, atol=0)
    close(table(tmp_path, "main", "contrasts").iloc[:, 2:], fit.contrasts().iloc[:, 2:], 1e-10)
    if not has(name, Residuals):
        return
    check, tests = fit.lack_of_fit(20), table(tmp_path, "main", "tests")
    assert tests.test[0] == "lack_of_fit"
    others = [
        frame[["statistic", "p_value"]].to_numpy(float) for frame in (fit.functional_form(), fit.tests())
    ]
    close(tests[["statistic", "p_value"]], [[check.statistic, check.p_value], *others[0], *others[1]], 1e-10)
    folder = tmp_path / "results" / "analyses" / "main"
    assert {"forest.png", "forest.pdf", "residuals.png", "residuals.pdf"} <= {
        path.name for path in (folder / "figures").iterdir()
    }
    pd.testing.assert_frame_equal(
        pcm.load_fit(folder / "fit.parquet").table(), table(tmp_path, "main"), check_exact=True
    )


def test_the_published_bladder_analysis(tmp_path):
    shared("blaTum.rda")
    analyses = {"corrected": "tumours", "published": "tumours_as_published"}
    targets = [f"results/published/analyses/{name}/tests.csv" for name in analyses.values()]
    command(tmp_path, "pcmodels", "run", "published.yaml", *targets, "--config", f"local_data={SHARED}")
    for equations, name in analyses.items():
        estimates, statistic, se = BLADDER[equations]
        found = {
            part: pd.read_csv(tmp_path / f"results/published/analyses/{name}/{part}.csv")
            for part in ("estimates", "tests")
        }
        close(found["estimates"].estimate[:4], estimates, 1e-6)
        close(found["tests"].statistic[0], statistic, 1e-6)
        close(found["estimates"].se[:2] / se, 1, 3 * (1 / 2000 + 1 / 4000) ** 0.5)


def test_cores_and_shards_change_nothing(tmp_path):
    outputs = []
    for cores, shards in [(1, 1), (2, 3)]:
        (folder := tmp_path / f"{cores} cores, it's {shards}").mkdir()
        config = joint_config(folder, shards=shards)
        config["analyses"]["boot"] = config["analyses"]["main"] | {"variance": "bootstrap", "resamples": 10}
        write_config(folder, config)
        wanted = [*TABLES, "results/analyses/boot/estimates.csv"]
        assert (
            jobs(run(folder, *wanted, "--cores", cores, "--set-threads", "resample=2"))["resample"]
            == 2 * shards
        )
        outputs.append([(folder / path).read_bytes() for path in wanted])
    assert outputs[0] == outputs[1]


def test_jobs_give_the_same_with_or_without_the_warm_process(tmp_path, monkeypatch):
    joint_config(tmp_path, resamples="auto", shards=2)
    run(tmp_path, *TABLES)
    warm = [(tmp_path / path).read_bytes() for path in TABLES]
    cold = environment() | {"PCMODELS_WARM": "off"}
    monkeypatch.setattr("tests.pipeline.project.environment", lambda source: cold)
    run(tmp_path, *TABLES, "--forceall")
    assert [(tmp_path / path).read_bytes() for path in TABLES] == warm
    monkeypatch.chdir(tmp_path)
    study = pcm.load_study("results/data/trial")
    close(table(tmp_path, "main").se, pcm.JointPanel("a ~ arm + age").fit(study).table().se, 1e-12)


def test_a_fit_without_a_root_gives_a_message_and_no_output(tmp_path):
    joint_config(tmp_path)
    subjects = pd.read_csv(tmp_path / "trial_subjects.csv")
    subjects.assign(died=subjects.died & (subjects.arm == 0)).to_csv(
        tmp_path / "trial_subjects.csv", index=False
    )
    assert "The terminal fit has no finite solution: the coefficient of 'arm'" in run(
        tmp_path, *TABLES, succeeds=False
    )
    assert [path.name for path in (tmp_path / "results" / "analyses").rglob("*") if path.is_file()] == [
        "design.parquet"
    ]


def test_ingest_lists_the_covariates_problems_with_the_others(tmp_path):
    joint_config(tmp_path)
    subjects = pd.read_csv(tmp_path / "trial_subjects.csv")
    subjects.loc[0, "age"], subjects.loc[1, "end"] = None, -1
    subjects.to_csv(tmp_path / "trial_subjects.csv", index=False)
    for output in (
        run(tmp_path, succeeds=False),
        command(tmp_path, "pcmodels", "check", "config.yaml", succeeds=False),
    ):
        assert "column 'age': missing values" in output
        assert "column 'end': negative times" in output


def test_a_run_recovers_from_a_kill_but_never_breaks_a_live_lock(tmp_path):
    (calm := tmp_path / "calm").mkdir()
    (killed := tmp_path / "killed").mkdir()
    for folder in (calm, killed):
        joint_config(folder)
    run(calm, *TABLES)
    arguments = [sys.executable, "-m", "pcmodels", "run", "config.yaml", *TABLES]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        arguments, cwd=killed, env=environment(), start_new_session=True, **quiet
    ) as process:
        try:
            while not (killed / "results/logs/analyses/main/fit_observation.log").exists():
                assert process.poll() is None
                time.sleep(0.02)
            os.killpg(process.pid, signal.SIGSTOP)
            locks = sorted((killed / ".snakemake" / "locks").iterdir())
            assert "Another run is still writing" in run(killed, succeeds=False)
            assert sorted((killed / ".snakemake" / "locks").iterdir()) == locks != []
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    run(killed, *TABLES)
    assert [(killed / path).read_bytes() for path in TABLES] == [
        (calm / path).read_bytes() for path in TABLES
    ]


def test_a_download_is_checked(tmp_path):
    (served := tmp_path / "served").mkdir()
    keys = write_dataset(served)
    digest = hashlib.sha256((served / keys["visits"]).read_bytes()).hexdigest()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{keys['visits']}"
        keys["subjects"] = f"served/{keys['subjects']}"
        try:
            write_config(
                tmp_path, {"datasets": {"trial": keys | {"visits": {"url": url, "sha256": digest[::-1]}}}}
            )
            assert f"has the SHA-256 {digest}" in run(tmp_path, succeeds=False)
            assert not [path for path in (tmp_path / "results" / "downloads").rglob("*") if path.is_file()]
            write_config(tmp_path, {"datasets": {"trial": keys | {"visits": {"url": url, "sha256": digest}}}})
            run(tmp_path, "results/data/trial/records.parquet")
        finally:
            server.shutdown()
    assert pcm.load_study(tmp_path / "results" / "data" / "trial").n_subjects == 90


def test_simulation_shards_are_reused_and_change_nothing(tmp_path):
    study = {
        "generator": "joint_panel",
        "grid": {"n": [60, 80]},
        "estimators": {"naive": {"model": "naive_panel"}},
        "shard_size": 4,
    }
    write_config(tmp_path, {"simulations": {"power": study | {"replicates": 4}}})
    assert jobs(run(tmp_path, "results/simulations/power/summary.csv"))["simulate"] == 1
    write_config(tmp_path, {"simulations": {"power": study | {"replicates": 10}}})
    assert jobs(run(tmp_path))["simulate"] == 2
    expected = pcm.simulate(
        pcm.JointPanelGenerator(), {"naive": pcm.NaivePanel("count ~ x")}, grid={"n": [60, 80]}, replicates=10
    )
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "results/simulations/power/summary.csv"), expected, rtol=1e-10
    )
    assert 'id="simulation-power"' in (tmp_path / "results" / "report.html").read_text()


def test_the_examples_run_only_without_a_config(tmp_path):
    listed = jobs(command(tmp_path, "snakemake", "-n", "-s", ROOT / "Snakefile", "--config", "seed=3"))
    assert listed["ingest"] == 4
    write_config(tmp_path, {"analysis": {}})
    output = command(
        tmp_path, "snakemake", "-s", ROOT / "Snakefile", "--configfile", "config.yaml", succeeds=False
    )
    assert "Did you mean 'analyses'?" in output
    assert not (tmp_path / "results").exists()


def test_a_bad_formula_stops_the_run_before_any_job(tmp_path):
    joint_config(tmp_path, formula="a ~ arm + lg(age)")
    assert "Did you mean 'log'?" in run(tmp_path, succeeds=False)
    assert not (tmp_path / "results" / "data").exists()

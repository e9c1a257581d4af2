"""The whole of `pcmodels run`, at the default settings, with six covariates of which five are continuous."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks import studies
from benchmarks.tables import header, row
from pcmodels.fitting.settings import declaration
from pcmodels.models.registry import MODELS, model_class
from tests.studies import BLADDER_FORMULA, QUARTERLY, SHARED, bladder_keys, quarterly

RIGHT = "x + z1 + z2 + z3 + z4 + z5"
SOURCES = {
    "count": (studies.panel, "count"),
    "counts": (studies.two_types, "count1 + count2"),
    "numeric": (studies.measurements, "y"),
    "event": (studies.events, "event"),
}


def with_six_covariates(study):
    rng, frame = np.random.default_rng(3), study.to_frames()["subjects"]
    columns = {f"z{k}": rng.normal(size=study.n_subjects).round(4) for k in range(1, 6)}
    return studies.with_covariates(study, x=frame.get("x", frame.get("x1")), **columns)


def write_tables(folder, study):
    keys = {name: name for name in ("id", "time", "followup", "terminal")}
    for role, frame in study.to_frames().items():
        frame.to_csv(folder / f"{role}.csv", index=False)
        keys[role] = str(folder / f"{role}.csv")
    return keys


def write_dataset(folder, model, n):
    make, left = SOURCES[declaration(model_class(model)).response]
    make = {"visit_weighted": studies.recalled, "joint_frailty": studies.frail}.get(model, make)
    keys = write_tables(folder, with_six_covariates(make(n)))
    return keys | ({"counts": left.split(" + ")} if left.startswith("count") else {}), f"{left} ~ {RIGHT}"


def run(dataset, analysis):
    """Seconds, the largest process's peak megabytes, the slowest jobs, and the report's megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        config = {"datasets": {"study": dataset}, "analyses": {"main": {"dataset": "study"} | analysis}}
        Path(folder, "config.yaml").write_text(yaml.safe_dump(config))
        started, peak = time.perf_counter(), 0.0
        command = [sys.executable, "-m", "pcmodels", "run", "config.yaml"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert not done.returncode, done.stdout + done.stderr
        seconds, jobs = time.perf_counter() - started, {}
        for log in Path(folder, "results", "logs").rglob("*.log"):
            if found := re.search(r"^Finished in ([\d.]+) s, with at most (\d+) MB", log.read_text(), re.M):
                jobs[log.stem], peak = float(found[1]), max(peak, float(found[2]))
        size = Path(folder, "results", "report.html").stat().st_size / 1e6
    slowest = sorted(jobs, key=jobs.get, reverse=True)[:3]
    return seconds, round(peak), ", ".join(f"{name} {jobs[name]:g}" for name in slowest), size


def compare(model, n):
    with tempfile.TemporaryDirectory() as folder:
        dataset, formula = write_dataset(Path(folder), model, n)
        analysis = {"model": model, "formula": formula}
        return run(dataset, analysis), run(dataset, analysis | {"resamples": 0, "draws": 0})


def bladder():
    if not SHARED.is_dir():
        return None
    return min(run(bladder_keys(), {"model": "joint_panel", "formula": BLADDER_FORMULA}) for _ in range(3))


def table(models=tuple(MODELS), sizes=(5_000, 20_000)):
    header("model", "n", "seconds", "with no resamples or draws", "ratio", "MB", "slowest jobs")
    for model in models:
        for n in sizes:
            (seconds, megabytes, slowest, _), (bare, *_) = compare(model, n)
            row(model, f"{n:,}", seconds, bare, seconds / bare, megabytes, slowest)


def extremes():
    header("run", "seconds", "MB", "slowest jobs", "the report's MB")
    with tempfile.TemporaryDirectory() as folder:
        dataset = write_tables(Path(folder), quarterly(100_000)) | {"counts": ["count"]}
        analysis = {"model": "joint_panel", "formula": QUARTERLY, "weight": "efficient"}
        row("joint_panel, n = 100,000", *run(dataset, analysis))
    row("the bladder trial", *bladder() or ["no data"])

"""Running the workflow on a small study in a scratch folder."""

import os
import re
import subprocess
import sys
from collections import Counter

import pandas as pd
import yaml

from tests.studies import ROOT, random_tables


def environment(source=ROOT):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PCMODELS")}
    return inherited | {"PYTHONPATH": str(source)}


def command(folder, *arguments, source=ROOT, succeeds=True):
    done = subprocess.run(
        [sys.executable, "-m", *map(str, arguments)],
        cwd=folder,
        env=environment(source),
        text=True,
        capture_output=True,
        timeout=600,
    )
    output = done.stdout + done.stderr
    assert (done.returncode == 0) == succeeds, output
    assert "Traceback" not in output, output
    return output


def run(folder, *options, **how):
    """As a user sees it, followed by the log that it left of Snakemake's own output."""
    logs = {path: path.stat().st_mtime_ns for path in folder.rglob("logs/snakemake.log")}
    output = command(folder, "pcmodels", "run", "config.yaml", *options, **how)
    written = (
        path for path in folder.rglob("logs/snakemake.log") if logs.get(path) != path.stat().st_mtime_ns
    )
    return output + "".join(path.read_text() for path in written)


def jobs(output):
    """How many jobs of each rule a run, or a dry run, lists."""
    return Counter(name for name in re.findall(r"^(?:local)?rule (\w+):", output, re.M) if name != "all")


def write_dataset(folder, name="trial", seed=9, n=90, **options):
    keys = random_tables(seed, n, **{"ties": True} | options)
    for role, table in keys.items():
        if isinstance(table, pd.DataFrame):
            keys[role] = f"{name}_{role}.csv"
            table.to_csv(folder / keys[role], index=False)
    return keys


def write_config(folder, config):
    (folder / "config.yaml").write_text(
        yaml.safe_dump(config, sort_keys=False, allow_unicode=True), encoding="utf-8"
    )
    return config


def joint_config(folder, **settings):
    analysis = {
        "dataset": "trial",
        "model": "joint_panel",
        "formula": "a ~ arm + age",
        "resamples": 120,
        "draws": 30,
    } | settings
    return write_config(
        folder, {"datasets": {"trial": write_dataset(folder)}, "analyses": {"main": analysis}}
    )


def table(folder, analysis, name="estimates"):
    return pd.read_csv(folder / "results" / "analyses" / analysis / f"{name}.csv")


def module_snakefile(prefix=None):
    """The manual's example, whose rule makes export/visits.csv from database.csv."""
    text = re.search(r"```snakemake\n(.*?)```", (ROOT / "docs" / "workflow.md").read_text(), re.S)[1]
    return (
        text.replace("    config: config\n", f"    config: config\n    prefix: {prefix!r}\n")
        if prefix
        else text
    )

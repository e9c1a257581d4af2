"""Gathering a results folder into its report."""

from pathlib import Path
from typing import Any

from pcmodels.pipeline.steps.job import Job
from pcmodels.report.page import Section, render
from pcmodels.runtime.bundles import read_bundle
from pcmodels.runtime.files import read_json, write_text


def report(job: Job) -> None:
    results, config, failures = job.output("report").parent, job.settings["config"], job.settings["failures"]

    def sections(key: str, parent: str) -> dict[str, Path]:
        return {
            name: results / parent / name
            for name in config.get(key, {})
            if name not in failures.get(parent, {})
        }

    compared = (
        read_json(job.input("comparisons") / "index.json")["figures"] if job.inputs["comparisons"] else {}
    )
    content = {
        "datasets": [
            Section(name, read_bundle(folder / "description" / "description.parquet")[1], folder / "figures")
            for name, folder in sections("datasets", "data").items()
        ],
        "analyses": [
            Section(
                name, _analysis(folder) | {"dataset": config["analyses"][name]["dataset"]}, folder / "figures"
            )
            for name, folder in sections("analyses", "analyses").items()
        ],
        "comparisons": [Section(name, about, results / "comparisons") for name, about in compared.items()],
        "simulations": [
            Section(name, read_json(folder / "summary.json"), folder / "figures")
            for name, folder in sections("simulations", "simulations").items()
        ],
    }
    write_text(job.output("report"), render(job.settings, content))


def _analysis(folder: Path) -> dict[str, Any]:
    checks, curves = (
        read_bundle(folder / "stages" / f"{name}.parquet")[1] for name in ("lack_of_fit", "curves")
    )
    extra = {
        "checks": checks["tests"],
        "check": checks.get("plain", {"draws": 0}),
        "curve_resamples": curves["resamples"],
    }
    return read_json(folder / "summary.json") | extra

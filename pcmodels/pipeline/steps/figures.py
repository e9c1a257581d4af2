"""Figures and LaTeX tables, from what the other steps stored. Nothing here fits anything."""

import itertools
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pcmodels.inference.supremum import LackOfFit
from pcmodels.pipeline.steps.job import Job
from pcmodels.report import figures, tables, wording
from pcmodels.report.simulation_figure import simulation_figure
from pcmodels.report.style import save, styled
from pcmodels.runtime.bundles import read_bundle, under
from pcmodels.runtime.files import read_json, write_json, write_text

MOST_COMPARED_TERMS = 6


def _save_all(folder: Path, drawn: dict[str, Figure | None]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in drawn.items():
        if figure is not None:
            save(figure, folder, name)


@styled()
def data_figures(job: Job) -> None:
    (arrays, about), labels = read_bundle(job.input("description")), job.settings["labels"]
    names = [
        f"{wording.label(about['group'], labels)} = {level}" if about["group"] else level
        for level in about["labels"]
    ]
    bands = {}
    for position, curve in enumerate(about["curves"]):
        count = (
            "events"
            if about["kind"] == "events" and curve["count"] not in labels
            else wording.label(curve["count"], labels)
        )
        bands[f"Mean number of {count} ({curve['method']})"] = (
            np.array(curve["times"]),
            arrays[f"curve{position}"],
        )
    drawn = {
        "timeline": figures.timeline(under("timeline", arrays), names, about),
        "mean_curves": figures.curve_grid(
            bands, names, about["time_unit"], paired=about["kind"] == "visits" or len(bands) == 2
        ),
    }
    _save_all(job.output("figures"), drawn)
    write_text(job.output("table"), tables.groups(about, labels).latex())


@styled()
def analysis_figures(job: Job) -> None:
    summary, labels = read_json(job.input("summary")), job.settings["labels"]
    (paths, checks), (curves, about) = read_bundle(job.input("checks")), read_bundle(job.input("curves"))
    check = LackOfFit.from_bundle(paths, checks) if checks["tests"] else None
    bands = {
        title: (curves["times"], curves[f"band/{name}"].transpose(1, 0, 2))
        for name, title in about["quantities"].items()
    }
    names = [f"{wording.label(name, labels)} = {value}" for name, value in about["profiles"]]
    drawn = {
        "forest": figures.forest(summary, labels),
        "curves": figures.curve_grid(bands, names, summary["time_unit"]),
        "residuals": figures.residuals(check, summary, labels) if check else None,
    }
    _save_all(job.output("figures"), drawn)
    write_text(job.output("estimates"), tables.estimates(summary, labels).latex())
    write_text(
        job.output("tests"),
        tables.tests(
            [*checks["tests"], *summary["tests"]], check.draws if check else 0, summary, labels
        ).latex(),
    )


@styled()
def comparison_figures(job: Job) -> None:
    """Analyses are compared if they share a dataset, a response, a scale and a term."""
    summaries = {path.parent.name: read_json(path) for path in job.inputs["summaries"]}
    families: dict[tuple[str, str, str], dict[str, Any]] = {}
    for name, summary in summaries.items():
        for row in itertools.islice((row for row in summary["estimates"] if row["process"] == "response"), 1):
            key = (job.settings["datasets"][name], " + ".join(summary["responses"]), row["scale"])
            families.setdefault(key, {})[name] = summary
    drawn: dict[str, Figure | None] = {}
    index = {}
    for (dataset, response, _), family in families.items():
        terms = Counter(
            row["term"]
            for summary in family.values()
            for row in summary["estimates"]
            if row["process"] == "response"
        )
        if shared := [term for term, count in terms.items() if count > 1][:MOST_COMPARED_TERMS]:
            name = f"{dataset}_{len(drawn) + 1}"
            drawn[name] = figures.comparison(family, shared, job.settings["labels"])
            index[name] = {"dataset": dataset, "response": response}
    _save_all(job.output("figures"), drawn)
    write_json(job.output("figures") / "index.json", {"figures": index})


@styled()
def simulation_figures(job: Job) -> None:
    study = read_json(job.input("summary"))
    _save_all(job.output("figures"), {"summary": simulation_figure(study["rows"], study["varied"])})
    write_text(job.output("table"), tables.simulation(study["rows"], study["varied"]).latex())

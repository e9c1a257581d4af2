"""A dataset's figures and LaTeX tables, from what the other steps stored."""

import numpy as np

from pcmodels.pipeline.steps.job import Job
from pcmodels.report import data_figures as of_data
from pcmodels.report import data_tables, figures, naming
from pcmodels.report.privacy import Privacy
from pcmodels.report.style import save, styled
from pcmodels.runtime.bundles import read_bundle, under
from pcmodels.runtime.files import read_json, write_text


@styled()
def data_figures(job: Job) -> None:
    (arrays, about), labels = read_bundle(job.input("description")), job.settings["labels"]
    about, privacy = about | read_json(job.input("tables")), Privacy(job.settings["hide_below"])
    names = [naming.group_name(about["group"], level, labels) for level in about["labels"]]
    sizes = {column["label"]: column["subjects"] for column in about["groups"]}
    bands, too_few = {}, np.array([privacy.is_small(sizes.get(level, 0)) for level in about["labels"]])
    for position, curve in enumerate(about["curves"]):
        count = (
            "events"
            if about["kind"] == "events" and curve["count"] not in labels
            else naming.label(curve["count"], labels)
        )
        bands[f"Mean number of {count} ({curve['method']})"] = (
            np.array(curve["times"]),
            np.where(too_few[:, None, None], np.nan, arrays[f"curve{position}"]),
        )
    drawn = {
        "timeline": None if privacy.hide_below else of_data.timeline(under("timeline", arrays), names, about),
        "survival": of_data.survival(about, names, privacy),
        "measurements": of_data.measurements(about, names, labels, privacy),
        "mean_curves": figures.curve_grid(
            bands, names, about["time_unit"], paired=about["kind"] == "visits" or len(bands) == 2
        ),
    }
    job.output("figures").mkdir(parents=True, exist_ok=True)
    for name, figure in drawn.items():
        if figure is not None:
            save(figure, job.output("figures"), name)
    write_text(job.output("table"), data_tables.groups(about, labels, privacy).latex())
    write_text(job.output("baseline"), data_tables.baseline(about, labels, privacy).latex())

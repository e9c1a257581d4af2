"""A simulation study's shards to its summary."""

from pathlib import Path

from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.bundles import read_bundle
from pcmodels.runtime.files import write_csv, write_json
from pcmodels.simulation import summary
from pcmodels.simulation.experiment import Experiment
from pcmodels.simulation.runner import Replicates


def summarise(job: Job) -> None:
    experiment, published = (
        Experiment.from_settings(job.settings["experiment"]),
        job.settings.get("published"),
    )
    results = Replicates.joined(
        [Replicates.from_bundle(*read_bundle(path)) for path in job.inputs["replicates"]]
    )
    rows, failures = (
        summary.summarise(experiment, results, published and Path(published)),
        summary.failures(results),
    )
    write_csv(job.output("table"), summary.summary_columns(experiment, published=bool(published)), rows)
    write_json(job.output("summary"), {"varied": experiment.varied, "rows": rows, "failures": failures})
    job.note(failures)

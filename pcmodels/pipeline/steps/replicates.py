"""One shard of a simulation study."""

from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.bundles import write_bundle
from pcmodels.simulation.experiment import Experiment
from pcmodels.simulation.runner import run_replicates


def run_shard(job: Job) -> None:
    results = run_replicates(
        Experiment.from_settings(job.settings["experiment"]), range(*job.settings["span"])
    )
    write_bundle(job.output("replicates"), *results.to_bundle())

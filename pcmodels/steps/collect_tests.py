"""Joining an analysis's model checks and Wald tests in one table."""

from pcmodels.runtime.bundles import read_bundle
from pcmodels.runtime.files import read_json, write_csv
from pcmodels.steps.job import Job


def collect(job: Job) -> None:
    checks, description = job.inputs
    rows = [*read_bundle(checks)[1]["tests"], *read_json(description)["tests"]]
    write_csv(job.outputs[0], ("test", "statistic", "p_value"), rows)

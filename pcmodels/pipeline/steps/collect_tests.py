"""Joining an analysis's model checks and Wald tests in one table."""

from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.bundles import read_bundle
from pcmodels.runtime.files import read_json, write_csv


def collect(job: Job) -> None:
    rows = [*read_bundle(job.input("checks"))[1]["tests"], *read_json(job.input("summary"))["tests"]]
    write_csv(job.output("tests"), ("test", "statistic", "p_value"), rows)

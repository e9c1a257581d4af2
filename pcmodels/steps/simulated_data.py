"""A dataset drawn from a generator."""

from pcmodels.data.study_files import write_study
from pcmodels.simulation.registry import build_generator
from pcmodels.steps.job import Job


def draw(job: Job) -> None:
    parameters = dict(job.settings)
    name, seed = parameters.pop("generator"), parameters.pop("seed")
    study = build_generator(name, parameters).draw(seed)
    write_study(study, job.output("study").parent)
    job.note([study.describe()])

"""A dataset drawn from a generator."""

from pcmodels.pipeline.steps.job import Job
from pcmodels.simulation.registry import build_generator
from pcmodels.study.describe import describe
from pcmodels.study.storage import write_study
from pcmodels.study.study import data_of


def draw(job: Job) -> None:
    parameters = dict(job.settings)
    name, seed = parameters.pop("generator"), parameters.pop("seed")
    study = data_of(build_generator(name, parameters).draw(seed))
    write_study(study, job.output("study").parent)
    job.note([describe(study)])

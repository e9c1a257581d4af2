"""Data files, or a generator's draw, to a checked study in Parquet."""

from typing import Any

from pcmodels.design.formulas.terms import covariates_in
from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.files import write_json
from pcmodels.simulation.registry import build_generator
from pcmodels.study.contents import StudyData
from pcmodels.study.describe import describe
from pcmodels.study.reading.ingest import study_from_files
from pcmodels.study.spec import Dataset
from pcmodels.study.storage import write_study
from pcmodels.study.study import data_of


def ingest(job: Job) -> None:
    if "simulated" in job.settings:
        study = _drawn(**job.settings["simulated"])
    else:
        study = study_from_files(Dataset.checked(job.settings["keys"]), covariates_in(job.hints["formulas"]))
    write_study(study, job.output("study").parent)
    write_json(job.output("checksums"), {"files": job.sources})
    job.note([describe(study)])


def _drawn(generator: str, seed: int, **parameters: Any) -> StudyData:
    return data_of(build_generator(generator, parameters).draw(seed))

"""Data files to a checked study in Parquet."""

import json

from pcmodels.data.formula import covariates_in
from pcmodels.data.ingest import study_from_files
from pcmodels.data.spec import Dataset
from pcmodels.data.study_files import write_study
from pcmodels.steps.job import Job


def ingest(job: Job) -> None:
    formulas = json.loads(bytes.fromhex(job.hint.removesuffix("x")) or "[]")
    study = study_from_files(Dataset.checked(job.settings["keys"]), covariates_in(formulas))
    write_study(study, job.outputs[0].parent)
    job.note([study.describe()])

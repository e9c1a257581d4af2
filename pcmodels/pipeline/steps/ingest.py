"""Data files to a checked study in Parquet."""

from pathlib import Path

from pcmodels.design.formulas.terms import covariates_in
from pcmodels.errors import DataError
from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.files import file_digest
from pcmodels.study.describe import describe
from pcmodels.study.reading.ingest import study_from_files
from pcmodels.study.spec import Dataset
from pcmodels.study.storage import write_study


def ingest(job: Job) -> None:
    study = study_from_files(Dataset.checked(job.settings["keys"]), covariates_in(job.hints["formulas"]))
    for path, digest in job.settings["checksums"].items():
        if file_digest(Path(path)) != digest:
            raise DataError(f"{path} changed while the workflow was running. Run it again.")
    write_study(study, job.output("study").parent)
    job.note([describe(study)])

"""Data files to a checked study in Parquet."""

from pathlib import Path

from pcmodels.data.formula import covariates_in
from pcmodels.data.ingest import study_from_files
from pcmodels.data.spec import Dataset
from pcmodels.data.study_files import write_study
from pcmodels.errors import DataError
from pcmodels.runtime.files import file_digest
from pcmodels.steps.job import Job


def ingest(job: Job) -> None:
    study = study_from_files(Dataset.checked(job.settings["keys"]), covariates_in(job.hints["formulas"]))
    for path, digest in job.settings["checksums"].items():
        if file_digest(Path(path)) != digest:
            raise DataError(f"{path} changed while the workflow was running. Run it again.")
    write_study(study, job.output("study").parent)
    job.note([study.describe()])

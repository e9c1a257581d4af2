"""The stages of a fit, as `Model.fit` runs them in memory."""

from typing import Any

from pcmodels.data.design import Design
from pcmodels.models.base import Model
from pcmodels.models.estimator import Estimator
from pcmodels.models.registry import build_model
from pcmodels.runtime.bundles import read_bundle, write_bundle
from pcmodels.steps.job import Job


def model_of(job: Job) -> Model:
    return build_model(job.settings["model"], job.settings["arguments"])


def estimator_of(job: Job) -> Estimator[Any]:
    model = model_of(job)
    state = {path.stem: read_bundle(path)[0] for path in job.inputs["stages"]}
    return model._about.estimator(model, Design.from_bundle(*read_bundle(job.input("design"))), state)


def prepare(job: Job) -> None:
    from pcmodels.data.study_files import load_study

    prepared = model_of(job)._prepare(load_study(job.input("study").parent))
    write_bundle(job.output("design"), *prepared.to_bundle())
    job.note(prepared.notes)


def fit_stage(job: Job) -> None:
    found = estimator_of(job).fit_stage(job.settings["stage"])
    write_bundle(job.output("stage"), found)
    job.note([f"Converged in {found['iterations']} iterations"] if "iterations" in found else [])

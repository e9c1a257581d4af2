"""The stages of a fit, as `Model.fit` runs them in memory."""

from typing import Any

from pcmodels.design.design import Design
from pcmodels.fitting.estimator import Estimator
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import declaration
from pcmodels.models.registry import trusted_model
from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.bundles import read_bundle, write_bundle


def model_of(job: Job) -> Model:
    return trusted_model(job.settings["model"], job.settings["arguments"])


def estimator_of(job: Job) -> Estimator[Any]:
    model = model_of(job)
    state = {path.stem: read_bundle(path)[0] for path in job.inputs["stages"]}
    return declaration(model).estimator(model, Design.from_bundle(*read_bundle(job.input("design"))), state)


def prepare(job: Job) -> None:
    from pcmodels.fitting.fitted import prepare_for
    from pcmodels.study.storage import read_stored_study

    prepared = prepare_for(model_of(job), read_stored_study(job.input("study").parent))
    write_bundle(job.output("design"), *prepared.to_bundle())
    job.note(prepared.notes)


def fit_stage(job: Job) -> None:
    found = estimator_of(job).fit_stage(job.settings["stage"])
    write_bundle(job.output("stage"), found)
    job.note([f"Converged in {found['iterations']} iterations"] if "iterations" in found else [])

"""`pcmodels check`: everything that the workflow does before fitting, with nothing written."""

from pcmodels.design.formulas.terms import covariates_in
from pcmodels.errors import ConfigError, DataError, counted, shown_note, warning_note
from pcmodels.fitting.fitted import prepare_for
from pcmodels.fitting.subgroups import subgroups_of
from pcmodels.models.descriptive.baseline import baseline_rows
from pcmodels.models.descriptive.burden import burden_cautions, burden_design, burden_rows
from pcmodels.pipeline.planning.config import SimulatedDataset
from pcmodels.pipeline.planning.plan import Plan
from pcmodels.pipeline.steps.describe import choose_groups
from pcmodels.study.contents import StudyData
from pcmodels.study.describe import describe
from pcmodels.study.reading.ingest import study_from_files
from pcmodels.study.spec import Dataset
from pcmodels.study.study import data_of


def check(plan: Plan) -> bool:
    """Print each dataset and analysis, and say whether all are free of problems."""
    sound = True
    for name, dataset in plan.config.datasets.items():
        print(f"Dataset {name}")
        try:
            study = _read(plan, name)
            _show(describe(study))
            by, groups = choose_groups(study, {"group": dataset.group, "formulas": plan.formulas(name)[:1]})
            for column in dataset.baseline or ():
                baseline_rows(study, column, groups)
            if study.horizon:
                design, compared = burden_design(study, by)
                burden_rows(design, compared, study.horizon)
                for text in burden_cautions(design, compared, study.horizon):
                    _show(shown_note(warning_note(text)))
        except DataError as error:
            _show(f"Problem: {error}")
            sound = False
            continue
        for label, analysis in plan.config.analyses.items():
            if analysis.dataset == name:
                sound &= _check_analysis(plan, label, study)
    print("No problems found." if sound else "Correct the problems above, and check again.")
    return sound


def _read(plan: Plan, name: str) -> StudyData:
    dataset = plan.config.datasets[name]
    if isinstance(dataset, SimulatedDataset):
        return data_of(dataset.simulated.build().draw(plan.config.seed))
    for path in plan.files[name].values():
        if not path.exists():
            raise DataError(
                f"{plan.downloads[path].url} is not downloaded yet. Run the workflow, or set `local_data`."
            )
    return study_from_files(Dataset.checked(plan.local_keys(name)), covariates_in(plan.formulas(name)))


def _check_analysis(plan: Plan, label: str, study: StudyData) -> bool:
    print(f"Analysis {label}")
    try:
        prepared = prepare_for(plan.models[label], study)
        for name in plan.config.analyses[label].subgroups:
            subgroups_of(study, prepared, name)
    except (ConfigError, DataError) as error:
        _show(f"Problem: {error}")
        return False
    terms = ", ".join(prepared.design.terms) or "none"
    _show(
        "\n".join(
            [
                f"{counted(prepared.design.n, 'subject')}; terms: {terms}",
                *map(shown_note, prepared.notes),
            ]
        )
    )
    return True


def _show(text: str) -> None:
    print("\n".join(f"  {line}" for line in text.splitlines()))

"""`pcmodels check`: everything that the workflow does before fitting, with nothing written."""

from pcmodels.data.formula import covariates_in
from pcmodels.data.grouping import group_subjects
from pcmodels.data.ingest import study_from_files
from pcmodels.data.spec import Dataset
from pcmodels.data.study import Study
from pcmodels.errors import ConfigError, DataError, counted, shown_note
from pcmodels.planning.config import SimulatedDataset
from pcmodels.planning.plan import Plan


def check(plan: Plan) -> bool:
    """Print each dataset and analysis, and say whether all are free of problems."""
    sound = True
    for name, dataset in plan.config.datasets.items():
        print(f"Dataset {name}")
        try:
            study = _read(plan, name)
            _show(study.describe())
            group_subjects(study, dataset.group)
        except DataError as error:
            _show(f"Problem: {error}")
            sound = False
            continue
        for label, analysis in plan.config.analyses.items():
            if analysis.dataset == name:
                sound &= _check_analysis(plan, label, study)
    print("No problems found." if sound else "Correct the problems above, and check again.")
    return sound


def _read(plan: Plan, name: str) -> Study:
    dataset = plan.config.datasets[name]
    if isinstance(dataset, SimulatedDataset):
        return dataset.simulated.build().draw(plan.config.seed)
    for path in plan.files[name].values():
        if not path.exists():
            raise DataError(
                f"{plan.downloads[path].url} is not downloaded yet. Run the workflow, or set `local_data`."
            )
    return study_from_files(Dataset.checked(plan.local_keys(name)), covariates_in(plan.formulas(name)))


def _check_analysis(plan: Plan, label: str, study: Study) -> bool:
    print(f"Analysis {label}")
    try:
        prepared = plan.models[label]._prepare(study)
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

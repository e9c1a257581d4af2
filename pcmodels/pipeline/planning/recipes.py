"""What decides each job's outputs, beside its inputs: the step, its settings and the code behind it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pcmodels._version import __version__
from pcmodels.fitting.settings import INFERENCE_SETTINGS, declaration, settings_of
from pcmodels.models.registry import MODELS
from pcmodels.pipeline.planning.config import SimulatedDataset
from pcmodels.pipeline.planning.fingerprints import Fingerprints
from pcmodels.pipeline.planning.locations import PACKAGE
from pcmodels.pipeline.planning.plan import Plan
from pcmodels.simulation.registry import GENERATORS


@dataclass(frozen=True)
class Recipe:
    step: str  # module:function, in pcmodels.pipeline.steps
    settings: dict[str, Any]
    loads: tuple[str, ...] = ()  # classes that the step imports by name
    hints: dict[str, Any] = field(default_factory=dict)  # may improve a message, but never change a result

    def digest(self, prints: Fingerprints) -> str:
        modules = [name.split(":")[0] for name in (f"pcmodels.pipeline.steps.{self.step}", *self.loads)]
        return hashlib.sha256(
            json.dumps([self.step, self.settings, prints.code(*modules)]).encode()
        ).hexdigest()


class Recipes:
    """A method for each rule, which takes the rule's wildcards."""

    def __init__(self, plan: Plan, prints: Fingerprints) -> None:
        self._plan, self._config, self._prints = plan, plan.config, prints

    def download(self, sha256: str, name: str) -> Recipe:
        source = self._plan.downloads[self._plan.results / "downloads" / sha256 / name]
        return Recipe("download:download", {"url": source.url, "sha256": source.sha256})

    def ingest(self, dataset: str) -> Recipe:
        given = self._config.datasets[dataset]
        if isinstance(given, SimulatedDataset):
            settings = given.simulated.model_dump() | {"seed": self._config.seed}
            return Recipe("simulated_data:draw", settings, (GENERATORS[given.simulated.generator],))
        settings = {"keys": self._plan.local_keys(dataset), "checksums": self._checksums(dataset)}
        return Recipe("ingest:ingest", settings, hints={"formulas": self._plan.formulas(dataset)})

    def describe(self, dataset: str) -> Recipe:
        group, formulas = self._config.datasets[dataset].group, self._plan.formulas(dataset)
        return Recipe(
            "describe:describe", {"group": group, "formulas": formulas[:1], "seed": self._config.seed}
        )

    def tabulate(self, dataset: str) -> Recipe:
        given, analyses = self._config.datasets[dataset], self._config.analyses.values()
        settings = {
            "group": given.group,
            "baseline": given.baseline,
            "formulas": list(dict.fromkeys(self._plan.formulas(dataset))),
            "subgroups": [name for each in analyses if each.dataset == dataset for name in each.subgroups],
        }
        return Recipe("tabulate:tabulate", settings)

    def prepare(self, analysis: str) -> Recipe:
        # The dataset is an input, but one that is current too would not show that another is now meant.
        return self._of_model("fitting:prepare", analysis, dataset=self._config.analyses[analysis].dataset)

    def fit_terminal(self, analysis: str) -> Recipe:
        return self._of_model("fitting:fit_stage", analysis, stage="terminal")

    def fit_observation(self, analysis: str) -> Recipe:
        return self._of_model("fitting:fit_stage", analysis, stage="observation")

    def fit_response(self, analysis: str) -> Recipe:
        return self._of_model("fitting:fit_stage", analysis, stage="response")

    def resample(self, analysis: str, start: str, stop: str) -> Recipe:
        automatic = self._automatic(analysis)
        return self._of_model(
            "inference:resample", analysis, *automatic, "seed", "variance", span=[int(start), int(stop)]
        )

    def summarise(self, analysis: str) -> Recipe:
        return self._of_model("inference:summarise", analysis, *INFERENCE_SETTINGS)

    def lack_of_fit(self, analysis: str) -> Recipe:
        draws = self._config.analyses[analysis].draws
        own_check = ("variance",) * (
            self._plan.models[analysis].resamples == "auto"
            or self._plan.models[analysis].variance not in ("model", "bootstrap")
        )
        return self._of_model(
            "inference:lack_of_fit",
            analysis,
            *self._automatic(analysis),
            "seed",
            "intervals",
            *own_check,
            draws=draws,
        )

    def curves(self, analysis: str) -> Recipe:
        return self._of_model(
            "inference:curves", analysis, "seed", bands=self._plan.models[analysis].resamples != 0
        )

    def subgroups(self, analysis: str) -> Recipe:
        names = self._config.analyses[analysis].subgroups
        return self._of_model("further:subgroups", analysis, *INFERENCE_SETTINGS, subgroups=names)

    def sensitivity(self, analysis: str) -> Recipe:
        return self._of_model("further:sensitivity", analysis, "intervals")

    def collect_tests(self, analysis: str) -> Recipe:
        return Recipe("collect_tests:collect", {})

    def simulate(self, study: str, start: str, stop: str) -> Recipe:
        return self._of_simulation("replicates:run_shard", study, span=[int(start), int(stop)])

    def summarise_simulation(self, study: str) -> Recipe:
        path = self._plan.published.get(study)
        figures = {"published": str(path), "checksum": self._prints.file(path)} if path else {}
        replicates = self._plan.replicate_count(study)
        return self._of_simulation("simulation_summary:summarise", study, replicates=replicates, **figures)

    def data_figures(self, dataset: str) -> Recipe:
        return Recipe("figures:data_figures", self._config.presentation())

    def figures(self, analysis: str) -> Recipe:
        return Recipe(
            "figures:analysis_figures", self._config.presentation() | {"further": self._further(analysis)}
        )

    def simulation_figures(self, study: str) -> Recipe:
        return Recipe("figures:simulation_figures", self._config.presentation())

    def comparison_figures(self) -> Recipe:
        datasets = {name: analysis.dataset for name, analysis in self._config.analyses.items()}
        return Recipe("figures:comparison_figures", self._config.presentation() | {"datasets": datasets})

    def report(self) -> Recipe:
        config, templates = self._config, sorted((PACKAGE / "report" / "templates").iterdir())
        unseen: Any = {"shards": True, "threads": True, "analyses": {"__all__": {"shards"}}}
        settings = {
            "config": config.model_dump(exclude_unset=True, exclude=unseen),
            "title": config.title,
            "seed": config.seed,
            "version": __version__,
            "checksums": {
                path: digest for name in config.datasets for path, digest in self._checksums(name).items()
            },
            "templates": [self._prints.file(path)[:16] for path in templates],
            "failures": {},
            "show_ids": config.show_ids,
            "further": {name: self._further(name) for name in config.analyses},
        }
        return Recipe("report:report", settings | config.presentation())

    def _further(self, analysis: str) -> list[str]:
        return [Path(path).name for path in self._plan.further_files(analysis)]

    def _automatic(self, analysis: str) -> tuple[str, ...]:
        """How many resamples there are is nothing to these jobs, unless it is left to them."""
        return ("resamples",) * (self._plan.models[analysis].resamples == "auto")

    def _checksums(self, dataset: str) -> dict[str, str]:
        """Data files are no inputs of a rule, so that only a change of their content counts."""
        downloads = self._plan.downloads
        return {
            str(path): str(downloads[path].sha256).lower() if path in downloads else self._prints.file(path)
            for path in self._plan.files[dataset].values()
        }

    def _of_model(self, step: str, analysis: str, *inference: str, **extra: Any) -> Recipe:
        """The job sees the settings that decide the estimates, and of the others only `inference`."""
        model = self._plan.models[analysis]
        kept = {k: v for k, v in settings_of(model).items() if k not in INFERENCE_SETTINGS or k in inference}
        return Recipe(
            step,
            {"model": declaration(model).name, "arguments": kept, **extra},
            (MODELS[declaration(model).name],),
        )

    def _of_simulation(self, step: str, study: str, **extra: Any) -> Recipe:
        simulation = self._config.simulations[study]
        models = (MODELS[each["model"]] for each in simulation.estimators.values())
        settings = {"experiment": simulation.experiment(self._config.seed), **extra}
        return Recipe(step, settings, (GENERATORS[simulation.generator], *models))


def recipe_of(recipes: Recipes, rule: str, wildcards: Mapping[str, str]) -> Recipe:
    found: Recipe = getattr(recipes, rule)(**wildcards)
    return found

"""What the Snakefile asks: each job's files, settings and resources."""

import itertools
import json
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pcmodels._version import __version__
from pcmodels.data.spec import Source
from pcmodels.errors import ConfigError, DataError
from pcmodels.models.base import INFERENCE_SETTINGS
from pcmodels.models.registry import MODELS
from pcmodels.planning.config import Config, FileDataset, SimulatedDataset, Sizes
from pcmodels.planning.config_files import read_config
from pcmodels.planning.fingerprints import PACKAGE, Fingerprints
from pcmodels.planning.locations import CONFIG_VARIABLE, HOME, local_path, published_path
from pcmodels.planning.locks import STATE, mark_alive
from pcmodels.planning.resources import Resources
from pcmodels.runtime.files import require_file
from pcmodels.simulation.registry import GENERATORS

Wildcards = Any


def merged(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in update.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def start_workflow(config: Mapping[str, Any], config_files: Sequence[str | Path]) -> "Plan":
    """Check Snakemake's config. The examples are used only when the user gives no config of their own."""
    given = dict(config)
    for path in config_files:
        read_config(path)  # Snakemake itself would let a repeated key pass
    own_file = os.environ.get(CONFIG_VARIABLE)
    if own_file is None and not config_files and not given.keys() & {"datasets", "analyses", "simulations"}:
        own_file = str(HOME / "config" / "config.yaml")
    if own_file is not None:
        given = merged(read_config(own_file), given)
    plan = Plan(Config.checked(given), [*config_files, *([own_file] if own_file else [])])
    mark_alive("workflow")
    # Jobs must run the very code that was fingerprinted, whatever is on the PATH or in the working directory.
    os.environ["PCMODELS_PYTHON"] = sys.executable
    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")])
    )
    # Snakemake's record of past settings lives beside this file. Without it, all must rerun.
    if not Path(plan.history).exists():
        Path(plan.history).touch()
    return plan


class Plan:
    """A `*_job` method gives the JSON that a rule passes to its step. The job reruns when that changes."""

    history = str(STATE / "history")

    def __init__(self, config: Config, config_files: Sequence[str | Path] = ()) -> None:
        self.config, self.started = config, time.time()
        self.results = Path(config.results).expanduser()
        self.prints = Fingerprints(STATE / "fingerprints.json")
        self.models = {name: analysis.build(config.seed) for name, analysis in config.analyses.items()}
        bundled = any(Path(path).resolve().parent == HOME / "config" for path in config_files)
        self.files: dict[str, dict[str, Path]] = {name: {} for name in config.datasets}
        self.downloads: dict[Path, Source] = {}
        for name, dataset in config.datasets.items():
            for role, source in dataset.sources().items() if isinstance(dataset, FileDataset) else ():
                path = self.files[name][role] = local_path(
                    source, self.results, config.local_data, bundled_config=bundled
                )
                if source.url and not config.local_data:
                    self.downloads[path] = source
                else:
                    self._require_input(path, f"datasets.{name}.{role}")
        for name, simulation in config.simulations.items():
            if simulation.published:
                self._require_input(published_path(simulation.published), f"simulations.{name}.published")
        self.resources = Resources(config, self.files)

    def _require_input(self, path: Path, where: str) -> None:
        try:
            require_file(path)
        except DataError as error:
            raise ConfigError(f"{where}: {error}") from None
        written = [*self.folders("data"), *self.folders("analyses"), *self.folders("simulations")]
        inside = [
            Path(folder).resolve() for folder in (*written, self.path("comparisons"), self.path("logs"))
        ]
        if any(path.resolve().is_relative_to(folder) for folder in inside):
            raise ConfigError(
                f"{where}: {path} is in a folder that the workflow writes to. Move it, or change `results`."
            )

    def path(self, *parts: str) -> str:
        return str(self.results.joinpath(*parts))

    def _job(self, step: str, settings: Mapping[str, Any], *modules: str) -> str:
        code = self.prints.code(
            f"pcmodels.steps.{step.split(':')[0]}", *(name.split(":")[0] for name in modules)
        )
        self.prints.save()
        return json.dumps({"step": step, "code": code, "settings": settings})

    # Datasets

    def download_job(self, wildcards: Wildcards) -> str:
        source = self.downloads[self.results / "downloads" / wildcards.sha256 / wildcards.name]
        return json.dumps(
            {"step": "download:download", "settings": {"url": source.url, "sha256": source.sha256}}
        )

    def downloaded_files(self, wildcards: Wildcards) -> list[str]:
        """Other data files are no inputs: their checksums are in the job, so only a change of content counts."""
        return [str(path) for path in self.files[wildcards.dataset].values() if path in self.downloads]

    def checksums(self, name: str) -> dict[str, str]:
        paths = self.files[name].values()
        return {
            str(p): str(self.downloads[p].sha256) if p in self.downloads else self.prints.file(p)
            for p in paths
        }

    def local_keys(self, name: str) -> dict[str, Any]:
        """A dataset's keys, with every source a local file."""
        dataset = self.config.datasets[name]
        keys = dataset.model_dump(exclude={"group"}, exclude_defaults=True)
        for role, path in self.files[name].items():
            keys[role] = keys[role] | {"path": str(path), "url": None}
        return keys

    def ingest_job(self, wildcards: Wildcards) -> str:
        name, dataset = wildcards.dataset, self.config.datasets[wildcards.dataset]
        if isinstance(dataset, SimulatedDataset):
            settings = dataset.simulated.model_dump() | {"seed": self.config.seed}
            return self._job("simulated_data:draw", settings, GENERATORS[dataset.simulated.generator])
        return self._job("ingest:ingest", {"keys": self.local_keys(name), "checksums": self.checksums(name)})

    def formulas(self, dataset: str) -> list[str]:
        return [analysis.formula for analysis in self.config.analyses.values() if analysis.dataset == dataset]

    def formulas_hint(self, wildcards: Wildcards) -> str:
        """For listing the covariates' problems along with the others. As a resource, it causes no rerun."""
        return json.dumps(self.formulas(wildcards.dataset)).encode().hex() + "x"

    def study_files(self, dataset: str) -> list[str]:
        return [self.path("data", dataset, f"{name}.parquet") for name in ("subjects", "records", "changes")]

    def describe_job(self, wildcards: Wildcards) -> str:
        dataset, formulas = self.config.datasets[wildcards.dataset], self.formulas(wildcards.dataset)
        return self._job(
            "describe:describe", {"group": dataset.group, "formulas": formulas[:1], "seed": self.config.seed}
        )

    # Analyses

    def analysis_study(self, wildcards: Wildcards) -> list[str]:
        return self.study_files(self.config.analyses[wildcards.analysis].dataset)

    def analysis_job(
        self, step: str, *inference: str, **extra: Callable[[Wildcards], Any]
    ) -> Callable[[Wildcards], str]:
        """The job sees the settings that decide the estimates, and of the others only `inference`."""

        def job(wildcards: Wildcards) -> str:
            model = self.models[wildcards.analysis]
            kept = {
                k: v for k, v in model._settings().items() if k not in INFERENCE_SETTINGS or k in inference
            }
            settings = {"model": model._about.name, "arguments": kept} | {
                key: f(wildcards) for key, f in extra.items()
            }
            return self._job(step, settings, MODELS[model._about.name])

        return job

    def fit_job(self, stage: str) -> Callable[[Wildcards], str]:
        return self.analysis_job("fitting:fit_stage", stage=lambda _: stage)

    def stage_files(self, before: str | None = None) -> Callable[[Wildcards], list[str]]:
        """The design, and the model's stages: all, or those before one."""

        def files(wildcards: Wildcards) -> list[str]:
            stages = self.models[wildcards.analysis]._about.estimator.stages
            names = ["design", *stages[: stages.index(before) if before in stages else None]]
            return [self.path("analyses", wildcards.analysis, "stages", f"{name}.parquet") for name in names]

        return files

    def shard_files(self, wildcards: Wildcards) -> list[str]:
        name = wildcards.analysis
        count, shards = self.models[name]._draw_count, self.config.analyses[name].shards or self.config.shards
        edges = sorted({count * shard // shards for shard in range(shards + 1)})
        return [
            self.path("analyses", name, "draws", f"{a}-{b}.parquet") for a, b in itertools.pairwise(edges)
        ]

    def span(self, wildcards: Wildcards) -> list[int]:
        return [int(wildcards.start), int(wildcards.stop)]

    def draws(self, wildcards: Wildcards) -> int | None:
        return self.config.analyses[wildcards.analysis].draws

    def has_bands(self, wildcards: Wildcards) -> bool:
        return self.models[wildcards.analysis].resamples > 0

    def presentation_job(self, step: str, labelled: bool = True) -> Callable[[Wildcards], str]:
        return lambda _: self._job(step, {"labels": self.config.labels} if labelled else {})

    # Simulations

    def _simulation_job(self, step: str, name: str, settings: Mapping[str, Any]) -> str:
        simulation = self.config.simulations[name]
        modules = [
            GENERATORS[simulation.generator],
            *(MODELS[each["model"]] for each in simulation.estimators.values()),
        ]
        return self._job(step, {"experiment": simulation.experiment(self.config.seed), **settings}, *modules)

    def replicates_job(self, wildcards: Wildcards) -> str:
        return self._simulation_job("replicates:run_shard", wildcards.study, {"span": self.span(wildcards)})

    def replicate_files(self, wildcards: Wildcards) -> list[str]:
        """Shards have fixed edges, so raising the count reuses the full ones."""
        simulation = self.config.simulations[wildcards.study]
        count, size = simulation.replicates, simulation.shard_size
        total = getattr(count, self.config.size) if isinstance(count, Sizes) else count
        spans = [f"{start}-{min(start + size, total)}" for start in range(0, total, size)]
        return [self.path("simulations", wildcards.study, "replicates", f"{span}.parquet") for span in spans]

    def simulation_summary_job(self, wildcards: Wildcards) -> str:
        name = self.config.simulations[wildcards.study].published
        figures = (
            {"published": str(published_path(name)), "checksum": self.prints.file(published_path(name))}
            if name
            else {}
        )
        return self._simulation_job("simulation_summary:summarise", wildcards.study, figures)

    # The report

    def folders(self, section: str) -> list[str]:
        names: dict[str, Mapping[str, object]] = {
            "data": self.config.datasets,
            "analyses": self.config.analyses,
            "simulations": self.config.simulations,
        }
        return [self.path(section, name) for name in names[section]]

    def comparison_job(self, _: Wildcards) -> str:
        datasets = {name: analysis.dataset for name, analysis in self.config.analyses.items()}
        return self._job("figures:comparison_figures", {"labels": self.config.labels, "datasets": datasets})

    def report_job(self, _: Wildcards) -> str:
        settings = {
            "config": self.config.model_dump(
                exclude_unset=True,
                exclude={"shards": True, "threads": True, "analyses": {"__all__": {"shards"}}},
            ),
            "title": self.config.title,
            "seed": self.config.seed,
            "version": __version__,
            "checksums": {
                path: digest for name in self.files for path, digest in self.checksums(name).items()
            },
            "templates": [
                self.prints.file(path)[:16] for path in sorted((PACKAGE / "report" / "templates").iterdir())
            ],
        }
        return self._job("report:report", settings)

    def check_formulas(self) -> None:
        """Needs formulaic, which is slow to import, so it waits until there are jobs to run."""
        from pcmodels.data import expressions, formula

        for name, model in self.models.items():
            try:
                left, right = formula.split(model.formula)
                if model._about.response == "numeric":
                    expressions.expression_uses(left)
                for each in (right, *model._other_formulas().values()):
                    formula.covariates_of(each)
            except ConfigError as error:
                raise ConfigError(f"analyses.{name}: {error}") from None

    def failures(self) -> str:
        """What this run's failed jobs wrote to their logs."""
        messages = []
        for log in sorted((self.results / "logs").rglob("*.log")):
            _, failed, message = log.read_text(encoding="utf-8", errors="replace").partition("Error: ")
            if failed and log.stat().st_mtime >= self.started - 1:
                job = " ".join(log.relative_to(self.results / "logs").with_suffix("").parts)
                messages.append(f"\nError in {job} (log: {log}):\n{message.strip()}")
        return "\n".join(messages)

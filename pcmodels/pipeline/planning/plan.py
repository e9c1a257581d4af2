"""A config's files: those that it reads, and those that each rule needs."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pcmodels.errors import ConfigError, DataError
from pcmodels.files.source import Source
from pcmodels.fitting.settings import declaration, draw_count, request_of
from pcmodels.pipeline.planning.config import Config, FileDataset, Sizes
from pcmodels.pipeline.planning.locations import HOME, local_path, published_path
from pcmodels.pipeline.planning.resources import Resources
from pcmodels.runtime.files import require_file

Wildcards = Any
SECTIONS = {
    "data": "dataset",
    "analyses": "analysis",
    "simulations": "study",
}  # folders, with their wildcards
_SHOWN = {
    "data": ("description/description.parquet", "description/tables.json", "baseline.csv", "figures"),
    "analyses": (
        "summary.json",
        "stages/lack_of_fit.parquet",
        "stages/curves.parquet",
        "figures",
        "tests.csv",
    ),
    "simulations": ("summary.json", "figures"),
}


class Plan:
    def __init__(self, config: Config, config_files: Sequence[str | Path] = ()) -> None:
        self.config, self.results = config, Path(config.results).expanduser()
        self.inputs: list[Path] = []  # the user's own files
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
        self.published = {
            name: published_path(each.published)
            for name, each in config.simulations.items()
            if each.published
        }
        for name, path in self.published.items():
            self._require_input(path, f"simulations.{name}.published")
        self.resources = Resources(config, self.files)

    def _require_input(self, path: Path, where: str) -> None:
        try:
            require_file(path)
        except DataError as error:
            raise ConfigError(f"{where}: {error}") from None
        self.inputs.append(path)
        if any(path.resolve().is_relative_to(folder.resolve()) for folder in self.written):
            raise ConfigError(
                f"{where}: {path} is in a folder that the workflow writes to. Move it, or change `results`."
            )

    def path(self, *parts: str) -> str:
        return str(self.results.joinpath(*parts))

    def names(self, section: str) -> list[str]:
        config = self.config
        parts: dict[str, Mapping[str, object]] = {
            "data": config.datasets,
            "analyses": config.analyses,
            "simulations": config.simulations,
        }
        return list(parts[section])

    @property
    def written(self) -> list[Path]:
        """What the workflow writes, or writes in."""
        folders = [self.results / section / name for section in SECTIONS for name in self.names(section)]
        return [
            *folders,
            *(self.results / name for name in ("comparisons", "logs", "report.html", "report.docx")),
        ]

    # Datasets

    def downloaded_files(self, wildcards: Wildcards) -> list[str]:
        return [str(path) for path in self.files[wildcards.dataset].values() if path in self.downloads]

    def local_keys(self, name: str) -> dict[str, Any]:
        """A dataset's keys, with every source a local file."""
        dataset = self.config.datasets[name]
        keys = dataset.model_dump(exclude={"group", "baseline"}, exclude_defaults=True)
        for role, path in self.files[name].items():
            keys[role] = keys[role] | {"path": str(path), "url": None}
        return keys

    def formulas(self, dataset: str) -> list[str]:
        return [analysis.formula for analysis in self.config.analyses.values() if analysis.dataset == dataset]

    def study_files(self, dataset: str) -> list[str]:
        return [self.path("data", dataset, f"{name}.parquet") for name in ("subjects", "records", "changes")]

    # Analyses

    def analysis_study(self, wildcards: Wildcards) -> list[str]:
        return self.study_files(self.config.analyses[wildcards.analysis].dataset)

    def stage_files(self, before: str | None = None) -> Callable[[Wildcards], list[str]]:
        """The model's stages: all, or those before one."""

        def files(wildcards: Wildcards) -> list[str]:
            stages = declaration(self.models[wildcards.analysis]).estimator.stages
            names = stages[: stages.index(before) if before in stages else None]
            return [self.path("analyses", wildcards.analysis, "stages", f"{name}.parquet") for name in names]

        return files

    def further_files(self, analysis: str) -> list[str]:
        """What the optional rules found."""
        asked = {
            "subgroups": self.config.analyses[analysis].subgroups,
            "sensitivity": isinstance(getattr(self.models[analysis], "sensitivity", None), Sequence),
        }
        return [self.path("analyses", analysis, "stages", f"{name}.json") for name in asked if asked[name]]

    def analysis_further(self, wildcards: Wildcards) -> list[str]:
        return self.further_files(wildcards.analysis)

    def shard_files(self, wildcards: Wildcards) -> list[str]:
        name = wildcards.analysis
        count, shards = draw_count(self.models[name]), self.config.analyses[name].shards or self.config.shards
        edges = sorted({count * shard // shards for shard in range(shards + 1)})
        return [
            self.path("analyses", name, "draws", f"{a}-{b}.parquet") for a, b in itertools.pairwise(edges)
        ]

    # Simulations

    def replicate_count(self, study: str) -> int:
        count = self.config.simulations[study].replicates
        return int(getattr(count, self.config.size)) if isinstance(count, Sizes) else count

    def replicate_files(self, wildcards: Wildcards) -> list[str]:
        """Shards have fixed edges, so raising the count reuses the full ones."""
        total, size = (
            self.replicate_count(wildcards.study),
            self.config.simulations[wildcards.study].shard_size,
        )
        spans = [f"{start}-{min(start + size, total)}" for start in range(0, total, size)]
        return [self.path("simulations", wildcards.study, "replicates", f"{span}.parquet") for span in spans]

    # The report

    def shown_files(self, section: str, name: str | None = None) -> list[str]:
        """What the report needs of one dataset, analysis or simulation, or of all of them."""
        names = self.names(section) if name is None else [name]
        files = [self.path(section, each, part) for each in names for part in _SHOWN[section]]
        return files + [path for each in names if section == "analyses" for path in self.further_files(each)]

    def check_formulas(self) -> None:
        """Needs formulaic, which is slow to import, so it waits until there are jobs to run."""
        for name, model in self.models.items():
            try:
                request_of(model).check(declaration(model))
            except ConfigError as error:
                raise ConfigError(f"analyses.{name}: {error}") from None

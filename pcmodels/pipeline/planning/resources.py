"""Threads, memory and run time, from the size of the data. A retry doubles memory and quadruples time."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pcmodels.fitting.settings import draw_count
from pcmodels.pipeline.planning.config import Config, SimulatedDataset
from pcmodels.simulation.experiment import Experiment

BASE_MB = 700
MB_PER_DATA_MB = 40
BASE_MINUTES = 10
THREADS_FROM_MB = 0.1
BYTES_PER_SIMULATED_SUBJECT = 150
PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".parquet", ".rda", ".rds", ".rdata", ".xlsx", ".zsav"}
Need = Callable[[Any, int], int]


class Resources:
    def __init__(self, config: Config, files_of: Callable[[str], Iterable[Path]]) -> None:
        self.config, self._files_of = config, files_of

    def _dataset_size(self, name: str) -> float:
        """Measured when a job is about to start, since another rule may only just have made the files."""
        if isinstance(dataset := self.config.datasets[name], SimulatedDataset):
            return dataset.simulated.build().n * BYTES_PER_SIMULATED_SUBJECT / 1e6
        return sum(map(_megabytes, self._files_of(name)))

    def _size(self, wildcards: Any) -> float:
        if analysis := wildcards.get("analysis"):
            return self._dataset_size(self.config.analyses[analysis].dataset)
        if wildcards.get("study"):
            return (
                max(cell.n for cell in self._experiment(wildcards).cells) * BYTES_PER_SIMULATED_SUBJECT / 1e6
            )
        return self._dataset_size(wildcards.dataset) if wildcards.get("dataset") else 0.0

    def _experiment(self, wildcards: Any) -> Experiment:
        return Experiment.from_settings(self.config.simulations[wildcards.study].experiment(self.config.seed))

    def threads(self, wildcards: Any) -> int:
        return self.config.threads if self._size(wildcards) > THREADS_FROM_MB else 1

    def memory(self, wildcards: Any, attempt: int) -> int:
        return math.ceil((BASE_MB + MB_PER_DATA_MB * self._size(wildcards)) * 2.0 ** (attempt - 1))

    def minutes(self, per_megabyte: float) -> Need:
        return lambda wildcards, attempt: math.ceil(
            (BASE_MINUTES + per_megabyte * self._size(wildcards)) * 4.0 ** (attempt - 1)
        )

    def simulation_minutes(self, wildcards: Any, attempt: int) -> int:
        experiment = self._experiment(wildcards)
        refits = sum(1 + (draw_count(model) + experiment.draws) / 5 for model in experiment.models.values())
        subjects = sum(cell.n + 200 for cell in experiment.cells) * (
            int(wildcards.stop) - int(wildcards.start)
        )
        return math.ceil((BASE_MINUTES + refits * subjects * 2e-6) * 4.0 ** (attempt - 1))


def _megabytes(path: Path) -> float:
    size = path.stat().st_size / 1e6 if path.exists() else 0.0
    return size * (5 if path.suffix.lower() in PACKED_SUFFIXES else 1)

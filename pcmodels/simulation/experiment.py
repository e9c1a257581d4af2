"""What a simulation study consists of."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pcmodels.errors import ConfigError, counted
from pcmodels.files.limits import MAX_GRID_CELLS, MAX_SIMULATED_STUDIES, Draws, check_count
from pcmodels.fitting.model import Model
from pcmodels.models.registry import build_model
from pcmodels.settings.values import Whole, checked
from pcmodels.simulation.generator import Generator
from pcmodels.simulation.registry import build_generator, check_parameters

Grid = Mapping[str, Any] | Sequence[Mapping[str, Any]]


def _listed(values: Any) -> Any:
    return values if hasattr(values, "__len__") and not isinstance(values, str) else [values]


@dataclass(frozen=True)
class Experiment:
    cells: list[Generator]
    varied: list[str]  # the parameters that the grid names
    models: dict[str, Model]
    draws: int  # for each fit's lack-of-fit test; 0 skips it
    seed: int
    functional_form: bool

    @classmethod
    def of(
        cls,
        generator: Generator,
        grid: Grid,
        models: Mapping[str, Model],
        draws: int,
        seed: int,
        functional_form: bool,
    ) -> "Experiment":
        """A grid is every combination of its values. Several grids are joined."""
        cells = []
        varied: dict[str, Any] = {}
        parts = [grid] if isinstance(grid, Mapping) else list(grid)
        size = sum(math.prod(len(_listed(values)) or 1 for values in part.values()) for part in parts)
        check_count(
            "`grid` has {} cells", size, MAX_GRID_CELLS, "Vary fewer parameters, or give fewer values."
        )
        for part in parts:
            check_parameters(type(generator), part)
            varied |= dict(part)
            rows = itertools.product(*map(_listed, part.values()))
            cells += [replace(generator, **dict(zip(part, row))) for row in rows]
        if not cells or not models:
            raise ConfigError("A simulation needs at least one cell and one estimator.")
        cells = list(dict.fromkeys(cells))
        return cls(
            cells,
            list(varied),
            dict(models),
            checked("draws", draws, Draws),
            checked("seed", seed, Whole),
            functional_form,
        )

    def check_replicates(self, replicates: int) -> None:
        cells = len(self.cells)
        check_count(
            f"{replicates:,} `replicates` of {counted(cells, 'cell')} are {{}} studies",
            replicates * cells,
            MAX_SIMULATED_STUDIES,
            f"Lower `replicates` to {MAX_SIMULATED_STUDIES // cells} or fewer.",
        )

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Experiment":
        generator, models = build_generator(settings["generator"], settings["parameters"]), {}
        for label, estimator in settings["estimators"].items():
            given = {"formula": generator.formula} | dict(estimator)
            if "model" not in given:
                raise ConfigError(f"The estimator '{label}' needs a `model`.")
            models[label] = build_model(given.pop("model"), given, ("model",))
        return cls.of(
            generator,
            settings["grid"],
            models,
            settings["draws"],
            settings["seed"],
            settings["functional_form"],
        )

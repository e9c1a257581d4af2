"""What a simulation study consists of."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pcmodels.errors import ConfigError
from pcmodels.fitting.model import Model
from pcmodels.models.registry import build_model
from pcmodels.settings.values import Whole, checked
from pcmodels.simulation.generator import Generator
from pcmodels.simulation.registry import build_generator, check_parameters

Grid = Mapping[str, Any] | Sequence[Mapping[str, Any]]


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
        for part in [grid] if isinstance(grid, Mapping) else grid:
            check_parameters(type(generator), part)
            varied |= dict(part)
            values = [
                list(v) if hasattr(v, "__len__") and not isinstance(v, str) else [v] for v in part.values()
            ]
            cells += [replace(generator, **dict(zip(part, row))) for row in itertools.product(*values)]
        if not cells or not models:
            raise ConfigError("A simulation needs at least one cell and one estimator.")
        cells = list(dict.fromkeys(cells))
        return cls(
            cells,
            list(varied),
            dict(models),
            checked("draws", draws, Whole),
            checked("seed", seed, Whole),
            functional_form,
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

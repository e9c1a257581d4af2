"""The generators by their names in a config."""

import importlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pcmodels.errors import ConfigError, suggestion
from pcmodels.simulation.generator import Generator

GENERATORS = {
    "joint_panel": "pcmodels.simulation.joint_panel:JointPanelGenerator",
    "joint_longitudinal": "pcmodels.simulation.joint_longitudinal:JointLongitudinalGenerator",
    "longitudinal": "pcmodels.simulation.longitudinal:LongitudinalGenerator",
    "multivariate_panel": "pcmodels.simulation.multivariate_panel:MultivariatePanelGenerator",
    "additive_frailty": "pcmodels.simulation.additive_frailty:AdditiveFrailtyGenerator",
    "joint_frailty": "pcmodels.simulation.joint_frailty:JointFrailtyGenerator",
    "visit_weighted": "pcmodels.simulation.visit_weighted:VisitWeightedGenerator",
}


def build_generator(name: str, parameters: Mapping[str, Any]) -> Generator:
    if not isinstance(name, str) or name not in GENERATORS:
        raise ConfigError(f"There is no generator '{name}'. {suggestion(name, GENERATORS)}")
    module, attribute = GENERATORS[name].split(":")
    cls: type[Generator] = getattr(importlib.import_module(module), attribute)
    check_parameters(cls, parameters)
    return cls(**parameters)


def check_parameters(cls: type[Generator], names: Mapping[str, Any]) -> None:
    known = [parameter.name for parameter in fields(cls)]
    for name in names:
        if name not in known:
            raise ConfigError(f"The generator has no parameter '{name}'. {suggestion(name, known)}")

"""The models by their names in a config. Importing by name lets an edit rerun one model alone."""

import importlib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from pcmodels.errors import ConfigError, suggestion
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import RESAMPLES, About, check_names, declaration

MODELS = {
    "joint_panel": "pcmodels.models.joint_panel.model:JointPanel",
    "joint_longitudinal": "pcmodels.models.joint_longitudinal.model:JointLongitudinal",
    "longitudinal": "pcmodels.models.longitudinal.model:Longitudinal",
    "multivariate_panel": "pcmodels.models.multivariate_panel:MultivariatePanel",
    "additive_frailty": "pcmodels.models.additive_frailty.model:AdditiveFrailty",
    "sun_wei": "pcmodels.models.comparators:SunWei",
    "naive_panel": "pcmodels.models.comparators:NaivePanel",
    "panel_rate": "pcmodels.models.panel.rate:PanelRate",
    "panel_pseudo": "pcmodels.models.panel.pseudo:PanelPseudo",
    "panel_frailty": "pcmodels.models.panel.frailty:PanelFrailty",
    "recurrent_rate": "pcmodels.models.recurrent:RecurrentRate",
    "recurrent_mean": "pcmodels.models.recurrent:RecurrentMean",
    "visit_weighted": "pcmodels.models.visit_weighted.model:VisitWeighted",
    "negative_binomial": "pcmodels.models.negative_binomial:NegativeBinomial",
    "event_order": "pcmodels.models.event_order:EventOrder",
    "joint_frailty": "pcmodels.models.joint_frailty.model:JointFrailty",
}


def model_class(name: str) -> type[Model]:
    if not isinstance(name, str) or name not in MODELS:
        raise ConfigError(f"There is no model '{name}'. {suggestion(name, MODELS)}")
    module, attribute = MODELS[name].split(":")
    found: type[Model] = getattr(importlib.import_module(module), attribute)
    return found


def build_model(name: str, settings: Mapping[str, Any], other_keys: tuple[str, ...] = ()) -> Model:
    """Make a model from its settings. `other_keys` are offered too when a key is misspelt."""
    cls = model_class(name)
    check_names(cls, settings, other_keys)
    if "formula" not in settings:
        raise ConfigError("`formula` is missing.")
    return cls(**settings)


def trusted_model(name: str, settings: Mapping[str, Any]) -> Model:
    """From settings that were checked when the workflow was planned. This spares each job importing pydantic."""
    model = object.__new__(model_class(name))
    vars(model).update({"resamples": RESAMPLES} | dict(settings))
    return model


def declarations() -> list[About]:
    """Every model's, followed by those of its variants that support more."""
    return [
        replace(about, settings=tuple(setting.name for setting in fields(cls)))
        for cls in map(model_class, MODELS)
        for about in (declaration(cls), *declaration(cls).variants)
    ]

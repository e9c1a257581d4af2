"""Regression for studies with informative visits and a terminal event.

The names in `__all__` are the public interface. Submodules are private, and load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pcmodels._version import __version__ as __version__

if TYPE_CHECKING:  # for editors and type checkers; at run time `__getattr__` does this
    from pcmodels.data.study import Study as Study
    from pcmodels.data.study import read_study as read_study
    from pcmodels.data.study_files import load_study as load_study
    from pcmodels.errors import ConfigError as ConfigError
    from pcmodels.errors import DataError as DataError
    from pcmodels.errors import DataWarning as DataWarning
    from pcmodels.errors import FitError as FitError
    from pcmodels.errors import FitWarning as FitWarning
    from pcmodels.inference.intervals import TestResult as TestResult
    from pcmodels.inference.supremum import LackOfFit as LackOfFit
    from pcmodels.models.additive_frailty.model import AdditiveFrailty as AdditiveFrailty
    from pcmodels.models.comparators import NaivePanel as NaivePanel
    from pcmodels.models.comparators import SunWei as SunWei
    from pcmodels.models.fit import Fit as Fit
    from pcmodels.models.fit import load_fit as load_fit
    from pcmodels.models.joint_panel.model import JointPanel as JointPanel
    from pcmodels.models.longitudinal.model import Longitudinal as Longitudinal
    from pcmodels.models.mean_curves import compare_mean_curves as compare_mean_curves
    from pcmodels.models.mean_curves import mean_curves as mean_curves
    from pcmodels.models.multivariate_panel import MultivariatePanel as MultivariatePanel
    from pcmodels.models.panel.frailty import PanelFrailty as PanelFrailty
    from pcmodels.models.panel.pseudo import PanelPseudo as PanelPseudo
    from pcmodels.models.panel.rate import PanelRate as PanelRate
    from pcmodels.models.recurrent import RecurrentMean as RecurrentMean
    from pcmodels.models.recurrent import RecurrentRate as RecurrentRate
    from pcmodels.report.plots import plot_curves as plot_curves
    from pcmodels.report.plots import plot_forest as plot_forest
    from pcmodels.report.plots import plot_mean_curves as plot_mean_curves
    from pcmodels.report.plots import plot_residuals as plot_residuals
    from pcmodels.report.plots import plot_timeline as plot_timeline
    from pcmodels.simulation.additive_frailty import AdditiveFrailtyGenerator as AdditiveFrailtyGenerator
    from pcmodels.simulation.joint_panel import JointPanelGenerator as JointPanelGenerator
    from pcmodels.simulation.longitudinal import LongitudinalGenerator as LongitudinalGenerator
    from pcmodels.simulation.multivariate_panel import (
        MultivariatePanelGenerator as MultivariatePanelGenerator,
    )
    from pcmodels.simulation.summary import simulate as simulate

_MODULES = {
    "errors": ("ConfigError", "DataError", "DataWarning", "FitError", "FitWarning"),
    "data.study": ("Study", "read_study"),
    "data.study_files": ("load_study",),
    "inference.intervals": ("TestResult",),
    "inference.supremum": ("LackOfFit",),
    "models.fit": ("Fit", "load_fit"),
    "models.joint_panel.model": ("JointPanel",),
    "models.longitudinal.model": ("Longitudinal",),
    "models.multivariate_panel": ("MultivariatePanel",),
    "models.additive_frailty.model": ("AdditiveFrailty",),
    "models.comparators": ("NaivePanel", "SunWei"),
    "models.panel.rate": ("PanelRate",),
    "models.panel.pseudo": ("PanelPseudo",),
    "models.panel.frailty": ("PanelFrailty",),
    "models.recurrent": ("RecurrentMean", "RecurrentRate"),
    "models.mean_curves": ("compare_mean_curves", "mean_curves"),
    "report.plots": ("plot_curves", "plot_forest", "plot_mean_curves", "plot_residuals", "plot_timeline"),
    "simulation.additive_frailty": ("AdditiveFrailtyGenerator",),
    "simulation.joint_panel": ("JointPanelGenerator",),
    "simulation.longitudinal": ("LongitudinalGenerator",),
    "simulation.multivariate_panel": ("MultivariatePanelGenerator",),
    "simulation.summary": ("simulate",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pcmodels' has no attribute '{name}'")
    return getattr(importlib.import_module(f"pcmodels.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

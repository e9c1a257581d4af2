"""Regression for studies with informative visits and a terminal event.

The names in `__all__` are the public interface. Submodules are private, and load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pcmodels._version import __version__ as __version__

if TYPE_CHECKING:
    from pcmodels.data.study import Study as Study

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

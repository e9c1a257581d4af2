"""The public names, and the module that each is in."""

_MODULES = {
    "errors": ("ConfigError", "DataError", "DataWarning", "FitError", "FitWarning"),
    "fitting.fit": ("Fit",),
    "inference.intervals": ("TestResult",),
    "inference.supremum": ("LackOfFit",),
    "models.additive_frailty.model": ("AdditiveFrailty",),
    "models.comparators": ("NaivePanel", "SunWei"),
    "models.joint_panel.model": ("JointPanel",),
    "models.longitudinal.model": ("Longitudinal",),
    "models.mean_curves": ("compare_mean_curves", "mean_curves"),
    "models.multivariate_panel": ("MultivariatePanel",),
    "models.panel.frailty": ("PanelFrailty",),
    "models.panel.pseudo": ("PanelPseudo",),
    "models.panel.rate": ("PanelRate",),
    "models.recurrent": ("RecurrentMean", "RecurrentRate"),
    "models.saved": ("load_fit",),
    "report.plots": ("plot_curves", "plot_forest", "plot_mean_curves", "plot_residuals", "plot_timeline"),
    "simulation.additive_frailty": ("AdditiveFrailtyGenerator",),
    "simulation.joint_frailty": ("JointFrailtyGenerator",),
    "simulation.joint_panel": ("JointPanelGenerator",),
    "simulation.longitudinal": ("LongitudinalGenerator",),
    "simulation.multivariate_panel": ("MultivariatePanelGenerator",),
    "simulation.summary": ("simulate",),
    "study.study": ("Study", "read_study", "load_study"),
}
HOMES = {name: module for module, names in _MODULES.items() for name in names}

"""The settings of the joint panel count model."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from pcmodels.errors import ConfigError
from pcmodels.models.base import About, Model, positive_number, whole_number
from pcmodels.models.joint_panel.estimator import JointPanelEstimator
from pcmodels.processes.weights import Weight


@dataclass(frozen=True)
class JointPanel(Model):
    """Panel counts with informative visits and a dependent terminal event (Zhou et al. 2017).

    The processes are response (beta), visits (gamma) and terminal (eta), each on the log scale.

    Args:
        equations: `corrected` keeps those who have left out of the comparison sets; `published` does not.
        weight: W(t) and Q(t): `one`, `at_risk` or a function of time.
        tau: visits after this time are not used.
        risk_levels: round terminal risks to this many levels, which makes the cost linear in n.
    """

    _: KW_ONLY
    equations: Literal["corrected", "published"] = "corrected"
    weight: Weight = "one"
    tau: float | None = None
    risk_levels: int | None = None

    _about = About(
        name="joint_panel",
        title="Joint model of counts, visits and the terminal event",
        estimator=JointPanelEstimator,
        response="count",
        variance="multipliers",
        allows_for=("informative visits", "death"),
        method=(
            "Cumulative counts, visits and the terminal event were modelled jointly, by a proportional "
            "means model, a proportional rates model and a Cox model linked through latent variables of "
            "unspecified distribution."
        ),
        citation=(
            "Zhou J, Zhang H, Sun L, Sun J (2017). Joint analysis of panel count data with an informative "
            "observation process and a dependent terminal event."
        ),
        unidentified="Its baseline mean is tied to the latent variables, so only ratios of means are identified.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tau is not None:
            object.__setattr__(self, "tau", positive_number("tau", self.tau))
        if self.risk_levels is not None:
            object.__setattr__(self, "risk_levels", whole_number("risk_levels", self.risk_levels, 16))
            if self.equations == "published":
                raise ConfigError("`risk_levels` is an approximation, so it needs `equations: corrected`.")

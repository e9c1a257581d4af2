"""The numerics of one model on one design: what each model implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np

from pcmodels.design.design import Design
from pcmodels.design.profiles import Profiles
from pcmodels.errors import ConfigError, FitError
from pcmodels.inference.bootstrap import bootstrap, stack_with_failures
from pcmodels.inference.draws import Purpose
from pcmodels.inference.probes import Probes, choose_probes
from pcmodels.inference.supremum import LackOfFit, ResidualProcess, supremum_test
from pcmodels.runtime.arrays import Array, Arrays
from pcmodels.runtime.progress import track

Options = TypeVar("Options")
Scale = Literal["ratio", "difference", "variance"]
State = dict[str, Arrays]  # what each finished stage found
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Effects:
    """The coefficients of one process, in the data's units."""

    process: str
    terms: list[str]
    estimate: Array
    scale: Scale
    outcome: str  # what the coefficients act on, in words that follow "the"
    unit: Array | float = 0.0  # a standardised coefficient of 1, by which rounding error is told
    positive: tuple[str, ...] = ()  # the terms whose intervals are symmetric on the log scale


@dataclass(frozen=True)
class Quantity:
    """Something that a model can predict over time."""

    label: str
    link: Literal["identity", "log", "survival"]  # the scale on which its interval is symmetric
    shown: bool = True  # in the report


class Estimator(ABC, Generic[Options]):
    """Each stage is a method `fit_<stage>`, which may read the earlier stages from `state`."""

    stages: ClassVar[tuple[str, ...]] = ("response",)  # any of terminal, observation and response
    quantities: ClassVar[dict[str, Quantity]] = {}
    product_cuts: ClassVar[bool] = False
    slow_baseline: ClassVar[bool] = False  # whether its error falls only as the cube root of n
    default_draws: ClassVar[int] = 1000
    uses_history: ClassVar[bool] = False  # in predictions

    def __init__(self, settings: Options, design: Design, state: State | None = None) -> None:
        self.settings = settings
        self.design = design
        self.state: State = state or {}

    def fit_stage(self, stage: str) -> Arrays:
        method: Callable[[], Arrays] = getattr(self, f"fit_{stage}")
        if stage != "terminal" and not len(self.design.time):
            raise FitError(f"The {stage} fit has no visits or events to work from.")
        self.state[stage] = method()
        return self.state[stage]

    def fit(self) -> Self:
        for stage in self.stages:
            self.fit_stage(stage)
        return self

    def refit(self, design: Design) -> Self:
        return type(self)(self.settings, design).fit()

    def for_added_square(self, design: Design) -> Self:
        """The fit for a test of functional form: `design` is this one's, with a last term more."""
        return self.refit(design)

    def coefficients(self, stage: str) -> Array:
        """A stage's root, for standardised covariates."""
        return self.state[stage]["coefficients"]

    @abstractmethod
    def effects(self) -> list[Effects]:
        """The estimates, in the order of the table."""

    @property
    def estimate(self) -> Array:
        return np.concatenate([block.estimate for block in self.effects()])

    @cached_property
    def influence(self) -> Array | None:
        """The derivative of `estimate` in the log of each subject's case weight, where there is a formula."""
        return None

    def leverage(self) -> Array:
        """Each subject's share of the information on each estimate. Equal shares, unless the model knows better."""
        return np.tile(self.design.weights[:, None] / self.design.weights.sum(), len(self.estimate))

    def model_based(self) -> tuple[Array, Array] | None:
        """Positions and covariance of estimates whose variance comes from a likelihood."""
        return None

    def needs_draws(self) -> bool:
        """False where the model's own errors come from draws, but for these data `influence` will do."""
        return True

    def draws(self, seed: int, draws: range) -> Array:
        """The model's own resampled estimates, a row for each."""
        return self.bootstrap_draws(seed, draws)

    def covariance_of(self, seed: int, draws: Array) -> tuple[Array, int]:
        """From the model's own draws; and how many plain draws would be as precise."""
        return np.atleast_2d(np.cov(draws.T)), len(draws)

    def bootstrap_draws(self, seed: int, draws: range) -> Array:
        results = bootstrap(self.design, self.resampled_estimate, seed, Purpose.VARIANCE, draws)
        return stack_with_failures(results, len(self.estimate))

    def resampled_estimate(self, chosen: Array) -> Array:
        estimate = self.refit(self.design.take(chosen)).estimate
        if len(estimate) != len(self.estimate):
            raise FitError("The resample lacks one of the processes.")
        return estimate

    def jackknife(self) -> Array:
        """The change in `estimate` that each subject causes. NaN where there is no fit without them."""
        everyone, estimate = np.arange(self.design.n), self.estimate

        def without(subject: int) -> Array | None:
            try:
                return np.asarray(estimate - self.resampled_estimate(np.delete(everyone, subject)))
            except FitError:
                return None

        changes = track(map(without, range(len(everyone))), len(everyone), "The jackknife")
        return stack_with_failures(changes, len(estimate))

    def residual_process(self) -> ResidualProcess | None:
        """The response's cumulative residuals, if the model has a lack-of-fit test."""
        return None

    def lack_of_fit(self, seed: int, draws: int | None) -> LackOfFit | None:
        process = self.residual_process()
        return (
            None
            if process is None
            else supremum_test(process, self.probes(), seed, draws or self.default_draws)
        )

    def probes(self) -> Probes:
        return choose_probes(self.design, self.residual_times(), product=self.product_cuts)

    def residual_times(self) -> Array:
        times = np.unique(self.design.time)
        return np.asarray(times[times > 0])

    def observed_and_expected(self) -> tuple[Array, Array]:
        """Each subject's total response, and its fitted value."""
        raise ConfigError("This model has no residuals.")

    def response_terms(self, profiles: Profiles) -> Array:
        """What the response's coefficients multiply in a predicted ratio."""
        return profiles.x

    @property
    def gives_ratios(self) -> bool:
        """In predictions, if its effects are ratios."""
        return True

    def offered(self) -> dict[str, Quantity]:
        """Those of `quantities` that this fit can give."""
        return self.quantities

    def curve(self, quantity: str, profiles: Profiles, times: Array) -> Array:
        """One of `quantities`, with a row for each profile and a column for each time."""
        raise NotImplementedError

    def constant_rates(self, profiles: Profiles) -> tuple[Array, Array] | None:
        """If the model has them: events per unit of time, and their gradients in the response's estimates."""
        return None

    def refit_for_curves(self, design: Design) -> Self:
        return self.refit(design)

    def hypotheses(self) -> dict[str, list[int]]:
        """Named sets of estimates that the summary tests against zero."""
        return {}

    def contrasts(self) -> dict[str, Array]:
        """Likewise, named matrices of combinations of the estimates."""
        return {}

    def extra_tests(self, adjusted: bool) -> dict[str, Any]:
        return {}

    def cautions(self) -> list[str]:
        """What a reader of this fit must be warned of."""
        return []

    def remarks(self) -> list[str]:
        return []

    def check_tables(self) -> dict[str, list[dict[str, Any]]]:
        """Further diagnostics for the report, as rows under a title."""
        return {}

    def companions(self) -> "dict[str, Estimator[Any]]":
        """Named fits that the report shows beside this one."""
        return {}

    def extras(self) -> dict[str, Any]:
        """Plain data for the parts of the report that only this model has."""
        return {}

    def effects_of(
        self,
        process: str,
        coefficients: Array,
        outcome: str,
        scale: Scale = "ratio",
        unit: float = 1.0,
        columns: list[int] | None = None,
    ) -> Effects:
        cleaned = np.where(np.abs(coefficients) < ROUNDING, 0.0, coefficients)
        own = range(len(self.design.terms)) if columns is None else columns
        terms, size = [self.design.terms[column] for column in own], self.design.scale[list(own)]
        return Effects(process, terms, cleaned * unit / size, scale, outcome, unit / size)

    def unscaled(self, *parts: Array) -> Array:
        """Side by side and in the data's units, arrays that each have a column per term."""
        return np.hstack([part / self.design.scale for part in parts])

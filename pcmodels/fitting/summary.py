"""From an estimator and its draws to standard errors, intervals and tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmodels.design.formulas.time_terms import constancy_contrasts
from pcmodels.errors import counted
from pcmodels.fitting.abilities import ModelBased, Multipliers, Sandwich, influence_of
from pcmodels.fitting.estimator import ROUNDING, Estimator
from pcmodels.fitting.refits import bootstrap_draws
from pcmodels.fitting.settings import CLOSED_FORMS, Settings, declaration, variance_method
from pcmodels.inference.intervals import Adjustment, Estimates, TestResult, intervals, limits_from_margin
from pcmodels.runtime.arrays import Array

ESTIMATE_COLUMNS = ("process", "term", "estimate", "se", "lower", "upper", "p_value")
FEW_CLUSTERS = 10
TEST_COLUMNS = ("test", "statistic", "p_value")


def resample(model: Settings, estimator: Estimator[Any], draws: range) -> Array:
    if not draws or not _needs_draws(estimator):
        return np.zeros((0, len(estimator.estimate)))
    if model.variance != "bootstrap" and isinstance(estimator, Multipliers):
        return estimator.draws(model.seed, draws)
    return bootstrap_draws(estimator, model.seed, draws)


def _needs_draws(estimator: Estimator[Any]) -> bool:
    return not isinstance(estimator, Sandwich) or estimator.needs_draws()


def cluster_cautions(clusters: int | None) -> list[str]:
    if clusters is None or clusters >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {clusters} clusters, too few for reliable standard errors. If the terms vary within "
        "clusters, consider strata() or a covariate in the place of cluster()."
    ]


def test_rows(tests: Mapping[str, TestResult]) -> list[dict[str, Any]]:
    return [dict(zip(TEST_COLUMNS, (name, test.statistic, test.p_value))) for name, test in tests.items()]


@dataclass(frozen=True, eq=False)
class Summary(Estimates):
    labels: list[tuple[str, str]]  # process and term
    resamples: int
    failed_resamples: int
    clusters: int | None
    method: str  # of the standard errors
    positive: Array  # marks the estimates whose intervals are symmetric on the log scale

    @classmethod
    def of(cls, model: Settings, estimator: Estimator[Any], draws: Array) -> "Summary":
        blocks, estimate = estimator.effects(), estimator.estimate
        sandwich = not len(draws) and (
            declaration(model).variance in CLOSED_FORMS or not _needs_draws(estimator)
        )
        influence = influence_of(estimator) if sandwich or len(draws) else None
        size, design = len(estimate), estimator.design
        influence = None if influence is None else design.by_unit(influence)
        usable = draws[np.isfinite(draws[:, np.isfinite(estimate)]).all(axis=1)]
        worth = len(usable)
        if len(usable) > 1 and size and model.variance != "bootstrap" and isinstance(estimator, Multipliers):
            covariance, worth = estimator.covariance_of(model.seed, usable)
        elif len(usable) > 1 and size:
            covariance = np.atleast_2d(np.cov(usable.T))
        elif influence is not None and sandwich:
            covariance = influence.T @ influence
        else:
            covariance = np.full((size, size), np.nan)

        adjustment = Adjustment(np.ones(size), np.full(size, max(design.n_units - 1.0, 1.0)))
        if influence is not None and isinstance(estimator, Sandwich):
            adjustment = Adjustment.from_influence(influence, design.by_unit(estimator.leverage()))
        if len(usable) > 1:
            adjustment = adjustment.with_draws(max(worth, 2), refitted=variance_method(model) == "bootstrap")
        method = "sandwich" if sandwich else variance_method(model)
        model_based = None
        if isinstance(estimator, ModelBased) and not (model.variance == "bootstrap" and len(draws)):
            model_based = estimator.model_based()
        if model_based is not None and (design.cluster is not None or design.case_weights is not None):
            assert isinstance(estimator, ModelBased)
            positions, robust = (
                model_based[0],
                design.by_unit(np.asarray(estimator.influence))[:, model_based[0]],
            )
            covariance[np.ix_(positions, positions)] = robust.T @ robust
            own = Adjustment.from_influence(robust, design.by_unit(estimator.leverage())[:, positions])
            adjustment.inflation[positions], adjustment.df[positions] = own.inflation, own.df
        elif model_based is not None:
            positions, block = model_based
            covariance[np.ix_(positions, positions)] = block
            method = "likelihood" if declaration(model).variance == "likelihood" else method
            df = max(design.n - size, 1) if method == "likelihood" else np.inf
            adjustment.inflation[positions], adjustment.df[positions] = 1.0, df
        if model.intervals == "wald":
            adjustment = Adjustment.none(size)
        # When everyone is seen at the same times, effects on visits are zero by design,
        # and a test would be of rounding error.
        unit = np.concatenate([np.full(len(block.terms), block.unit) for block in blocks])
        fixed = (estimate == 0) & (np.diag(covariance) < (ROUNDING * unit) ** 2)
        covariance[fixed], covariance[:, fixed] = 0.0, 0.0
        labels = [(block.process, term) for block in blocks for term in block.terms]
        return cls(
            estimate,
            covariance,
            adjustment,
            labels,
            len(draws),
            len(draws) - len(usable),
            None if design.cluster is None else design.n_units,
            method,
            np.array([term in block.positive for block in blocks for term in block.terms], dtype=bool),
        )

    def rows(self, level: float = 0.95) -> list[dict[str, Any]]:
        se = np.sqrt(np.diag(self.covariance))
        numbers = np.array([self.estimate, se, *intervals(self.estimate, se, self.adjustment, level)]).T
        estimate, upper = numbers[self.positive, 0], numbers[self.positive, 3]
        numbers[self.positive, 2:4] = np.transpose(limits_from_margin(estimate, upper - estimate, "log"))
        return [
            dict(zip(ESTIMATE_COLUMNS, (*label, *row))) for label, row in zip(self.labels, numbers.tolist())
        ]

    def constancy_contrasts(self) -> dict[str, Array]:
        return constancy_contrasts([term if process == "response" else "" for process, term in self.labels])

    def remarks(self) -> list[str]:
        fixed = dict.fromkeys(
            process for (process, _), variance in zip(self.labels, np.diag(self.covariance)) if variance == 0
        )
        return [
            f"The visits follow one schedule, so the effects on {' and '.join(fixed)} are zero by design."
        ] * bool(fixed)

    def cautions(self) -> list[str]:
        cautions = cluster_cautions(self.clusters)
        if self.failed_resamples:
            cautions.append(
                f"{self.failed_resamples:,} of {counted(self.resamples, 'resample')} had no solution and were "
                "left out. If that is more than a few percent, the standard errors are too small."
            )
        return cautions

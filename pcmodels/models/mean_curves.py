"""Nonparametric mean curves by group, and the test that they are equal."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pcmodels.design.design import Design
from pcmodels.design.features import Needs
from pcmodels.design.grouping import Groups, group_subjects
from pcmodels.design.prepare import prepare
from pcmodels.errors import ConfigError, DataError, FitError, suggestion
from pcmodels.fitting import prediction
from pcmodels.fitting.settings import declaration
from pcmodels.inference.intervals import Adjustment, TestResult, limits_from_margin, t_quantile, wald_test
from pcmodels.inference.residual_processes import running_sums
from pcmodels.models.panel.pseudo import PanelPseudo, PanelPseudoEstimator
from pcmodels.models.panel.rate import PanelRate
from pcmodels.processes.risk_sets import RiskSets
from pcmodels.runtime.arrays import Array, prefix_sums
from pcmodels.runtime.threads import single_threaded_blas
from pcmodels.settings.values import Whole, checked
from pcmodels.study.contents import StudyData
from pcmodels.study.study import Study, data_of

if TYPE_CHECKING:
    import pandas as pd

METHODS = {
    "visits": {"likelihood": "maximum likelihood", "isotonic": "isotonic"},
    "events": {"with_terminal": "allowing for death", "without_terminal": "death as censoring"},
}


def mean_curves(
    study: Study,
    count: str | None = None,
    *,
    by: str | None = None,
    method: str | None = None,
    times: Any = None,
    level: float = 0.95,
    resamples: int | None = None,
    seed: int = 1,
) -> "pd.DataFrame":
    """The mean cumulative count in each group, with pointwise intervals and no model.

    Args:
        study: with panel counts or exact events.
        count: which count, if the study has several.
        by: the column that makes the groups. For events it may change: a subject counts in their group at each time.
        method: for visits, `likelihood` (the default) or `isotonic`, with bootstrap intervals. For events,
            `with_terminal` (the default) or `without_terminal`, with analytic intervals.
        times: the default is a grid over the follow-up.
        level: the confidence of the intervals.
        resamples: bootstrap refits; the default is 200, falling to 20 for large studies.
        seed: fixes the bootstrap.

    Returns:
        The columns `group`, `time`, `estimate`, `lower` and `upper`. They are NaN after a group's follow-up.

    Raises:
        DataError: `by` has problems or over 8 values, or a time is beyond follow-up.
        ConfigError: the method does not suit the study.

    Example:
        >>> study = pcm.JointPanelGenerator().draw()
        >>> pcm.mean_curves(study, by="x", times=[2, 4], resamples=20).group.tolist()
        ['0', '0', '1', '1']
    """
    import pandas as pd

    design, groups = grouped_counts(data_of(study), count, by)
    at = prediction.default_times(design) if times is None else prediction.checked_times(design, times)
    method = method or next(iter(METHODS[study.kind]))
    if method not in METHODS[study.kind]:
        raise ConfigError(
            f"`method` cannot be {method!r} for {study.kind}. {suggestion(method, METHODS[study.kind])}"
        )
    with single_threaded_blas():
        bands = group_curves(design, groups, method, at, prediction.checked_level(level), resamples, seed)
    labels = {"group": np.repeat(groups.labels, len(at)), "time": np.tile(at, len(groups.labels))}
    return pd.DataFrame(
        labels | {name: bands[:, k].ravel() for k, name in enumerate(("estimate", "lower", "upper"))}
    )


def compare_mean_curves(study: Study, count: str | None = None, *, by: str) -> TestResult:
    """Test that the groups of `by` have one mean curve of panel counts, however often each is visited.

    Args:
        study: with panel counts.
        count: which count, if the study has several.
        by: the column that makes the groups.

    Returns:
        A `TestResult`, for the robust score test of the pseudo-likelihood.

    Raises:
        DataError: the study has exact events, or there is only one group.
        FitError: some groups are never seen at times when others are.

    Example:
        >>> study = pcm.JointPanelGenerator().draw()
        >>> pcm.compare_mean_curves(study, by="x").df
        1
    """
    if study.kind != "visits":
        raise DataError(
            "This test is for panel counts. For exact times, use RecurrentRate and its `wald_test`."
        )
    return equal_curves_test(*grouped_counts(data_of(study), count, by))


def grouped_counts(study: StudyData, count: str | None, by: str | None) -> tuple[Design, Groups]:
    names = list(study.rows.counts)
    if count is None and len(names) != 1:
        raise ConfigError(f"Say which `count` to use. The study has: {', '.join(names) or 'none'}.")
    needs = Needs(name="A mean curve", response="count" if study.kind == "visits" else "event")
    prepared = prepare(study, "response ~ 1", {}, needs, counts=[count or names[0]])
    groups = group_subjects(study, by)
    kept = set(prepared.ids)
    groups = groups.among(np.array([name in kept for name in study.ids]))
    if groups.changing and study.kind == "visits":
        raise DataError(
            f"'{by}' changes during follow-up, and panel counts do not say on which side of a change an event "
            "fell. Group by a column of the values at entry."
        )
    return prepared.design, groups


def group_curves(
    design: Design, groups: Groups, method: str, times: Array, level: float, resamples: int | None, seed: int
) -> Array:
    """Indexed by group; estimate, lower and upper limit; and time. NaN after a group's follow-up."""
    bands = []
    for group in range(len(groups.labels)):
        member = groups.of_spell == group
        marked = replace(design, spell_subject=groups.subject, spell_start=groups.start, x=member[:, None])
        own = marked.take(np.unique(groups.subject[member]))
        own, member = replace(own, x=np.zeros((len(own.x), 0))), own.x[:, 0]
        if method in METHODS["events"]:
            bands.append(_event_curve(own, member, times, level, with_terminal=method == "with_terminal"))
        elif not own.response.any():
            bands.append(np.where(times <= own.time.max(initial=0), [[0.0], [0.0], [np.nan]], np.nan))
        else:
            model = (PanelRate if method == "likelihood" else PanelPseudo)("count ~ 1")
            estimator = declaration(model).estimator(model, own).fit()
            count = (
                prediction.default_resamples(design.n)
                if resamples is None
                else checked("resamples", resamples, Whole)
            )
            band = prediction.curves(estimator, ["mean"], np.zeros((1, 0)), times, level, count, seed)["mean"]
            bands.append(np.concatenate(band))
    return np.array(bands)


def _event_curve(design: Design, member: Array, times: Array, level: float, *, with_terminal: bool) -> Array:
    """The Nelson-Aalen estimate, with each step scaled by survival just before it (Ghosh and Lin 2000).

    Only the spells marked `member` count.
    """
    design = design.keep_records(member[design.record_spell])
    last_spell = design.spell_at(np.arange(design.n), design.followup)
    dead = np.flatnonzero(design.died & with_terminal & member[last_spell])
    grid = np.union1d(design.time, design.followup[dead])
    risk, ends = RiskSets.of(design, grid), np.searchsorted(grid, times, side="right")
    risk = replace(risk, stop=np.where(member, risk.stop, risk.first))
    at_risk = risk.totals(np.ones(len(member)))
    event, death = np.searchsorted(grid, design.time), np.searchsorted(grid, design.followup[dead])
    rate, hazard = (np.bincount(cell, minlength=len(grid)) / at_risk for cell in (event, death))
    survival = np.append(1.0, np.cumprod(1 - hazard))[:-1]
    mean = prefix_sums(survival * rate)

    def against_residuals(values: Array, subject: Array, cell: Array, increments: Array) -> Array:
        own = running_sums(
            subject, np.searchsorted(ends, cell, side="right"), values[cell], design.n, len(ends)
        )
        return np.asarray(own - design.by_subject(risk.running_integrals(values * increments, ends)))

    per_survivor = np.divide(1.0, at_risk * (1 - hazard), out=np.zeros(len(grid)), where=hazard < 1)
    order = np.argsort(ends, kind="stable")
    ends = ends[order]
    influence = against_residuals(survival / at_risk, design.subject, event, rate)
    influence += against_residuals(per_survivor * mean[1:], dead, death, hazard)
    influence -= against_residuals(per_survivor, dead, death, hazard) * mean[ends]
    margin = np.sqrt((influence**2).sum(axis=0)) * t_quantile(np.inf, level)
    band = np.array([mean[ends], *limits_from_margin(mean[ends], margin, "log")])[:, np.argsort(order)]
    followed = np.minimum(design.spell_end, design.followup[design.spell_subject])[member].max()
    return np.where(times <= followed, band, np.nan)


def equal_curves_test(design: Design, groups: Groups) -> TestResult:
    """The robust score test for the groups in the pseudo-likelihood, at the pooled isotonic curve.

    A group is compared with those seen at about the same times, so it does not matter how often it is seen.
    """
    others = len(groups.labels) - 1
    if others < 1:
        raise DataError("There is only one group, so there is nothing to compare.")
    x = np.eye(others + 1)[groups.of_subject, 1:]
    estimator = PanelPseudoEstimator(
        PanelPseudo("count ~ group"), replace(design, x=x, terms=groups.labels[1:])
    )
    scores = estimator.scores(estimator.profile(np.zeros(others)))
    result = wald_test(scores.sum(axis=0), scores.T @ scores, np.eye(others), Adjustment.none(others))
    if np.isnan(result.statistic):
        raise FitError("The groups cannot be compared: some are never seen at times when others are.")
    return result

"""Limits and p-values, against the adjustment as the manual states it; and when intervals are widened or withheld."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcmodels as pcm
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.fit import fitted_of
from pcmodels.inference.intervals import Adjustment, limits_from_margin, wald_test
from tests.reference import inference
from tests.studies import close, column, random_study, random_tables

LIMITS = ["lower", "upper", "p_value"]


def events_study(n=120, seed=1, **columns):
    keys = random_tables(seed, n, kind="events", rate=2.5)
    return pcm.Study.from_frames(**keys | {"subjects": keys["subjects"].assign(**columns)})


def adjustments(fit):
    estimator = fitted_of(fit).estimator
    u, h = (estimator.design.by_unit(own).T for own in (estimator.influence, estimator.leverage()))
    return np.array([inference.adjustment(*pair) for pair in zip(u, h)]).T


@pytest.mark.parametrize("right", ["arm + site + age", "arm + site + age + cluster(unit)"])
@pytest.mark.parametrize("level", [0.95, 0.8])
def test_sandwich_limits_and_joint_tests(right, level):
    fit = pcm.RecurrentRate(f"event ~ {right}").fit(events_study(unit=np.arange(120) // 2))
    table, (factors, dfs) = fit.table(level), adjustments(fit)
    assert factors.min() > 1.01
    close(
        table[LIMITS],
        [inference.limits_and_p(*own, level) for own in zip(table.estimate, table.se, factors, dfs)],
        1e-10,
    )
    test, own = fit.wald_test("site"), slice(1, 3)
    expected = inference.joint_test(
        table.estimate.to_numpy()[own], fit.covariance().to_numpy()[own, own], factors[own], dfs[own]
    )
    close([test.statistic, test.p_value, test.df], [*expected, 2], 1e-10)


def test_wald_limits_and_joint_tests():
    fit = pcm.RecurrentRate("event ~ site", intervals="wald").fit(events_study())
    table, test = fit.table(), fit.wald_test("site")
    close(
        table[LIMITS],
        [inference.limits_and_p(*own, 1, np.inf) for own in zip(table.estimate, table.se)],
        1e-10,
    )
    close(test.p_value, stats.chi2.sf(test.statistic, 2), 1e-12)


def test_resampled_limits():
    """The bootstrap skips the factor. Both add the draws' own degrees of freedom."""
    study = random_study(1, 120)
    for model, skips in (
        (pcm.PanelPseudo("a ~ arm", variance="bootstrap", resamples=12), True),
        (pcm.JointPanel("a ~ arm", resamples=12), False),
    ):
        fit = model.fit(study)
        (factor, df), row = adjustments(fit)[:, 0], fit.table().iloc[0]
        close(row.se, np.std(fitted_of(fit).draws[:, 0], ddof=1), 1e-12)
        close(
            row[LIMITS].astype(float),
            inference.limits_and_p(row.estimate, row.se, 1 if skips else factor, 1 / (1 / df + 1 / 11)),
            1e-10,
        )
    death = fit.table().iloc[2]
    close(death[LIMITS].astype(float), inference.limits_and_p(death.estimate, death.se, 1, np.inf), 1e-10)
    assert (describe_fit(fitted_of(fit))["variance"], fit.failed_resamples) == ("multipliers", 0)


def test_a_bootstrap_without_an_influence_function():
    fit = pcm.AdditiveFrailty("event ~ arm", resamples=6).fit(events_study(60))
    row = fit.table().iloc[0]
    close(
        row[LIMITS].astype(float),
        inference.limits_and_p(row.estimate, row.se, 1, 1 / (1 / 59 + 1 / 5)),
        1e-10,
    )


def test_likelihood_limits():
    fit = pcm.NegativeBinomial("event ~ arm").fit(events_study())
    table = fit.table()
    expected = np.array([inference.limits_and_p(*own, 1, 120 - 3) for own in zip(table.estimate, table.se)])
    expected[2, :2] = table.estimate[2] * np.exp(
        np.array([-1, 1]) * stats.t.ppf(0.975, 117) * table.se[2] / table.estimate[2]
    )
    close(table[LIMITS], expected, 1e-10)


def test_ratios_as_ratios():
    fit = pcm.NegativeBinomial("event ~ arm").fit(events_study())
    plain, table = fit.table(), fit.table(exponentiate=True)
    assert table.scale.tolist() == ["level", "ratio", "variance"]
    numbers = ["estimate", "lower", "upper"]
    close(table[numbers], [*np.exp(plain[numbers][:2].to_numpy()), plain[numbers].iloc[2]], 1e-12)
    close(table[["se", "p_value"]], plain[["se", "p_value"]], 0)


def test_the_bounds_of_the_adjustment():
    u = np.array([[3.0, 1.0], [-1.0, -1.0], [0.5, 1.0], [0.1, -1.0]])
    h = np.array([[0.95, 0.25], [0.15, 0.25], [-0.2, 0.25], [0.1, 0.25]])
    found = Adjustment.from_influence(u, h)
    close([found.inflation[0], found.df[0]], inference.adjustment(u[:, 0], h[:, 0]), 1e-12)
    close([found.inflation[1], found.df[1]], [4 / 3, 3], 1e-12)


@pytest.mark.parametrize("covariance", [np.ones((2, 2)), np.diag([1.0, 0.0]), np.diag([1.0, np.nan])])
def test_a_test_that_cannot_be_made_is_blank(covariance):
    test = wald_test(np.ones(2), covariance, np.eye(2), Adjustment.none(2))
    assert np.isnan([test.statistic, test.p_value]).all()
    assert test.df == 2


def test_limits_on_each_links_scale():
    estimate, margin = np.array([0.6, 0.01, 0.0, 1.0]), np.array([0.1, 0.1, 0.1, 0.1])
    close(limits_from_margin(estimate, margin, "identity"), [estimate - 0.1, estimate + 0.1], 0)
    logs = [
        [0.6 * np.exp(-1 / 6), 0.01 * np.exp(-10), 0, np.exp(-0.1)],
        [0.6 * np.exp(1 / 6), 0.31, 0.1, np.exp(0.1)],
    ]
    close(limits_from_margin(estimate, margin, "log"), logs, 1e-12)
    power = np.exp(0.1 / (estimate[:2] * -np.log(estimate[:2])))
    close(
        limits_from_margin(estimate, margin, "survival"),
        [[*estimate[:2] ** power, 0, 0.9], [0.6 ** (1 / power[0]), 0.31, 0.1, 1]],
        1e-12,
    )


def test_kishs_effective_number_of_visits():
    fit = pcm.VisitWeighted("y ~ arm", visits_formula="~ arm + age + last(y, 2)").fit(random_study(1, 80))
    weights = fitted_of(fit).estimator.weighting[0]
    assert np.std(weights) > 0.1
    close(describe_fit(fitted_of(fit))["weights"]["effective"], inference.kish(weights), 1e-9)


@pytest.mark.parametrize("unit", ["subject", "cluster"])
def test_an_effect_that_rests_on_one_unit_has_no_interval(unit):
    ward = np.arange(120) // (1 if unit == "subject" else 6)
    study, formula = events_study(x=(ward == 2) * 1, unit=ward), "event ~ x + arm + cluster(unit)"
    fit = pcm.RecurrentRate(formula).fit(study)
    assert fit.table()[LIMITS].isna().to_numpy().tolist() == [[True] * 3, [False] * 3]
    assert fit.contrasts("x")[LIMITS].isna().all(axis=None)
    assert np.isnan(fit.wald_test(["x", "arm"]).p_value)
    assert fit.warnings[0].startswith(f"The effect of 'x' rests on too few {unit}s")
    assert "no interval is given" in fit.warnings[0]
    plain = pcm.RecurrentRate(formula, intervals="wald").fit(study)
    assert np.isfinite(column(plain, "lower")).all()
    assert "its interval cannot be trusted" in plain.warnings[0]


@pytest.mark.parametrize(("exposed", "warns"), [(3, True), (8, False)])
def test_an_effect_that_rests_on_a_few_has_fewer_degrees_of_freedom(exposed, warns):
    x = (np.arange(120) < exposed) * 1
    study = events_study(x=x)
    fit = pcm.RecurrentRate("event ~ x").fit(study)
    units = inference.kish(study.followup * (x - np.average(x, weights=study.followup)) ** 2)
    (factor,), (df,) = adjustments(fit)
    row = fit.table().iloc[0]
    assert units - 1 < df
    close(
        row[LIMITS].astype(float),
        inference.limits_and_p(row.estimate, row.se, factor, max(units - 1, 1)),
        1e-9,
    )
    close(fit.contrasts()[LIMITS], fit.table()[LIMITS], 1e-9)
    assert (
        any("rests on a few subjects, so its interval was widened" in text for text in fit.warnings) == warns
    )


@pytest.mark.parametrize(("terms", "clustered"), [(12, False), (4, True)])
def test_many_terms_widen_the_intervals(terms, clustered):
    rng, ward = np.random.default_rng(1), np.arange(120) // (4 if clustered else 1)
    columns = {f"z{k}": rng.choice([-1.0, 1.0], 120)[ward] for k in range(terms)}
    study = events_study(unit=ward, **columns)
    fit = pcm.RecurrentRate("event ~ " + " + ".join(columns) + " + cluster(unit)").fit(study)
    count = 30 if clustered else study.to_frames()["events"].id.nunique()
    (factor, df), row = adjustments(fit)[:, 0], fit.table().iloc[0]
    close(
        row[LIMITS].astype(float),
        inference.limits_and_p(row.estimate, row.se, factor * np.sqrt(count / (count - terms)), df),
        1e-9,
    )
    wanted = (
        "4 terms at the level of the cluster for 30 clusters"
        if clustered
        else f"12 terms for {count} subjects with events"
    )
    assert fit.warnings[0].startswith(
        f"There are {wanted}, which is fewer than 10 for each term. The intervals were widened"
    )
    fewer = pcm.RecurrentRate("event ~ " + " + ".join(list(columns)[:3]) + " + cluster(unit)").fit(study)
    assert not fewer.warnings


def test_a_likelihood_that_understates_the_variance_warns_and_its_advice_works():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"id": np.arange(2000), "t": 1.0, "x": np.arange(2000) % 2})
    study = pcm.Study.from_frames(
        visits=rows.assign(n=rng.poisson(3 * rng.lognormal(0, 1.5, 2000))), id="id", time="t", counts="n"
    )
    fit, robust = (pcm.NegativeBinomial(f"n ~ x{more}").fit(study) for more in ("", " + cluster(id)"))
    ratio = column(robust, "se")[1] / column(fit, "se")[1]
    (warning,) = fit.warnings
    assert f"up to {ratio:.1f} times the model's" in warning
    assert ratio > 1.2
    assert not robust.warnings


@pytest.mark.parametrize(("clusters", "inconclusive"), [(12, True), (120, False)])
def test_a_check_with_no_power_says_so(clusters, inconclusive):
    unit = np.arange(120) % clusters
    fit = pcm.RecurrentRate("event ~ arm + age + cluster(unit)").fit(events_study(unit=unit))
    check = fit.lack_of_fit(50)
    close(check.effective_units, inference.kish(fit.residuals().residual.groupby(unit).sum() ** 2), 1e-9)
    assert check.is_inconclusive == inconclusive


def test_weights_give_a_binary_term_no_test_of_form():
    fit = pcm.RecurrentRate("event ~ arm + age + bs(lab, df=3)", case_weights="copies").fit(events_study())
    assert fit.functional_form().test.tolist() == ["functional_form: age"]


def test_the_test_of_form_is_the_wald_test_of_the_square():
    study = events_study()
    found = pcm.RecurrentRate("event ~ arm + lab").fit(study).functional_form()
    centre = study.to_frames()["subjects"].lab.mean()
    square = f"I((lab - {centre:.17f}) ** 2)"
    wider = pcm.RecurrentRate(f"event ~ arm + lab + {square}").fit(study)
    expected = wider.wald_test(wider.table().term[2])
    close(found[["statistic", "p_value"]], [[expected.statistic, expected.p_value]], 1e-6)

"""What the defaults do to save time stays close to what they stand in for."""

import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.fitting import prediction
from pcmodels.fitting.abilities import Residuals
from pcmodels.fitting.fit import fitted_of
from pcmodels.fitting.refits import jackknife
from pcmodels.inference.control_variate import controlled_covariance
from pcmodels.inference.residual_processes import Pools
from pcmodels.models.registry import MODELS, build_model
from tests.models.checks import subject_paths
from tests.reference.common import case_weight_derivatives, newton
from tests.reference.multivariate_panel import DenseMultivariatePanel
from tests.studies import (
    BLADDER_FORMULA,
    analysis_settings,
    bladder,
    close,
    column,
    has,
    model_tables,
    random_study,
)


def test_automatic_resamples_have_the_promised_error():
    study = bladder()
    many = column(pcm.JointPanel(BLADDER_FORMULA, resamples=20_000).fit(study), "se")[:4]
    ratios = (
        np.array([column(pcm.JointPanel(BLADDER_FORMULA, seed=s).fit(study), "se")[:4] for s in range(30)])
        / many
    )
    close(ratios.mean(axis=0), 1, 0.02)
    assert ratios.std(axis=0).max() < 0.02 * (1 + 2 / np.sqrt(2 * 30))  # two errors of an SD from 30


def test_automatic_resamples_ignore_shards_and_threads(monkeypatch):
    study, found = random_study(1, 900), []
    for threads in ("1", "2"):
        monkeypatch.setenv("PCMODELS_THREADS", threads)
        found.append(fitted_of(pcm.JointPanel("a ~ age").fit(study)))
    sharded = [found[0].estimator.draws(1, part) for part in (range(3), range(3, 1000))]
    close([found[1].draws, np.concatenate(sharded)], [found[0].draws] * 2, 0)


def test_the_control_variate_stays_positive_definite():
    linear = np.random.default_rng(1).normal(size=(5, 4)) * 3
    assert np.linalg.eigvalsh(controlled_covariance(0 * linear, linear, np.eye(4)).covariance).min() > 0.09


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        ({}, {}),
        ({"covariate": "ramp", "event_rate": 1}, {}),
        ({"association": "negative", "theta": 0.25}, {"frailty": "negative"}),
        ({"association": "additive_both", "tau": 3}, {"frailty": "additive", "frailty_unit": 1}),
    ],
)
def test_additive_influence_is_the_numerical_one(design, settings):
    study = pcm.AdditiveFrailtyGenerator(n=500, **design).draw()
    fit = pcm.AdditiveFrailty("event ~ x", variance="influence", **settings).fit(study)
    estimator, subjects = fitted_of(fit).estimator, np.arange(40)

    def estimate(case):
        return np.concatenate([each.estimate for each in estimator.effects_in(estimator.solved(case, 1e-11))])

    numerical = case_weight_derivatives(estimate, 500, subjects)
    # The baselines are straight within each of a few dozen cells, so this is not exact.
    assert (
        np.linalg.norm(estimator.influence[subjects] - numerical, axis=0)
        < 0.1 * np.linalg.norm(numerical, axis=0)
    ).all()


def test_additive_leverage_closes_the_gap_to_the_jackknife():
    generator = pcm.AdditiveFrailtyGenerator(n=100, covariate="ramp", event_rate=1, theta=0)
    plain, adjusted = [], []
    for seed in range(6):
        fitted = fitted_of(pcm.AdditiveFrailty("event ~ x", variance="influence").fit(generator.draw(seed)))
        spread = np.sqrt(99 * np.nanvar(jackknife(fitted.estimator), axis=0))
        plain.append(np.sqrt(np.diag(fitted.summary.covariance)) / spread)
        adjusted.append(plain[-1] * fitted.summary.adjustment.inflation)
    assert (np.mean(plain, axis=0) < 0.92).all()
    close(np.mean(adjusted, axis=0), 1, 0.08)


def test_large_additive_fits_make_no_refits_unless_asked():
    study = pcm.AdditiveFrailtyGenerator(n=1000).draw()
    own, refitted = (
        pcm.AdditiveFrailty("event ~ x", **settings).fit(study) for settings in ({}, {"resamples": 300})
    )
    assert (len(fitted_of(own).draws), len(fitted_of(refitted).draws)) == (0, 300)
    close(column(own, "se") / column(refitted, "se"), 1, 0.15)
    first, second = own.lack_of_fit(), refitted.lack_of_fit(100)
    close(first.statistic, second.statistic, 1e-9)
    close(first.null_statistics.mean() / second.null_statistics.mean(), 1, 0.1)


def test_a_frailty_that_adds_to_both():
    model = pcm.AdditiveFrailty("event ~ x", frailty="additive_both", frailty_unit=1, resamples=0)
    study = pcm.AdditiveFrailtyGenerator(n=50_000, theta=2, association="additive_both").draw()
    fit, naive = model.fit(study), pcm.AdditiveFrailty("event ~ x", frailty="none").fit(study)
    close(column(fit, "estimate")[:2], column(naive, "estimate"), 0)
    close(column(fit, "estimate")[2], 2, 0.25)
    assert fit.warnings == []
    cautions = " ".join(model.fit(pcm.AdditiveFrailtyGenerator(theta=0).draw()).warnings)
    assert "say little about theta" in cautions or "forces a hazard" in cautions


def test_multivariate_efficient_weights_equal_their_steps():
    study = random_study(3, 80)
    plain = pcm.MultivariatePanel("a ~ arm + age").fit(study)
    efficient = pcm.MultivariatePanel("a ~ arm + age", weight="efficient").fit(study)
    dense, design = DenseMultivariatePanel(fitted_of(plain).prepared.design), fitted_of(plain).prepared.design
    z, gamma, counts = dense.z - design.x.mean(axis=0), dense.eta[:2], design.running_totals[:, 0]
    relative, basis = (
        np.exp(z[design.subject, 0] @ dense.beta),
        np.column_stack([counts**0, np.log(design.time)]),
    )
    level, power = newton(lambda c: (counts - relative * np.exp(basis @ c)) @ basis, 2)
    means, trend = relative * np.exp(basis @ [level, power]), np.exp(level) * dense.times**power
    weight = 1 / (1 + max(0, ((counts - means) ** 2 - means).sum() / (means**2).sum()) * trend)
    roots = [
        newton(lambda c, m=marks: dense.score(z, z @ c + dense.x @ dense.eta, weight * m), 2)
        for marks in (
            dense.y * np.exp(-z @ (dense.beta + gamma) / 2),
            trend * dense.dn * np.exp(z @ (dense.beta - gamma) / 2),
        )
    ]
    close(column(efficient, "estimate", "response"), dense.beta + roots[0] - roots[1], 1e-8)


def test_bands_from_disjoint_parts_match_the_bootstraps():
    fitted = fitted_of(pcm.RecurrentRate("event ~ x").fit(pcm.JointFrailtyGenerator(n=3000).draw()))
    arguments = (
        fitted.estimator,
        ["mean"],
        fitted.prepared.coding.encode({"x": [1]}),
        np.array([2.0]),
        0.95,
        100,
        1,
    )
    widths = [
        np.subtract(*prediction.curves(*arguments, in_parts=way)["mean"][:0:-1]) for way in (True, False)
    ]
    close(widths[0] / widths[1], 1, 0.45)  # 20 parts give a width to about 16%


@pytest.mark.parametrize(
    ("name", "tolerance"), [("panel_rate", 1e-5), ("panel_frailty", 1e-5), ("joint_frailty", 1e-3)]
)
def test_a_test_of_form_that_starts_from_the_fit_equals_a_fresh_fit(name, tolerance):
    study = pcm.Study.from_frames(**model_tables(name))
    same_deaths = {"terminal_formula": "~ arm + age"} if name == "joint_frailty" else {}
    linear, curved = (
        build_model(name, analysis_settings(name, right) | same_deaths).fit(study)
        for right in ("arm + age", "arm + age + I(age ** 2)")
    )
    close(linear.functional_form().statistic[0], curved.wald_test("I(age ** 2)").statistic, tolerance)


@pytest.mark.parametrize(
    "name",
    sorted(
        {name for name in MODELS if has(name, Residuals)}
        - {"joint_panel", "additive_frailty", "joint_frailty"}
    ),
)
def test_a_pool_of_subjects_has_the_sum_of_their_paths(name):
    study = pcm.Study.from_frames(**model_tables(name))
    estimator = fitted_of(build_model(name, analysis_settings(name, "arm + age")).fit(study)).estimator
    probes, pools = estimator.probes(), Pools(np.arange(estimator.design.n) % 7, 7)
    h = probes.values(len(probes) // 2, probes.design.x)
    pooled = estimator.residual_process().influence_paths(probes.times, pools)(h)
    assert np.abs(pooled).max() > 0.01
    close(pooled, pools.sum(subject_paths(estimator, h, probes.times)), 1e-9)


@pytest.mark.parametrize("name", ["additive_frailty", "joint_frailty"])
def test_a_large_studys_rough_fit_of_a_square_is_close(name):
    study = pcm.Study.from_frames(**model_tables(name, 1, 1200))
    linear, curved = (
        build_model(name, {"formula": f"event ~ {right}", "terminal_formula": "~ arm + age"}).fit(study)
        for right in ("arm + age", "arm + age + I(age ** 2)")
    )
    full = fitted_of(curved).estimator
    rough = fitted_of(linear).estimator.for_added_square(full.design)
    close((rough.estimate - full.estimate) / column(curved, "se"), 0, 0.01)

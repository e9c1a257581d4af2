import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from pcmodels.models.joint.exact import perturbed
from pcmodels.models.joint_panel.residuals import PatternPaths
from pcmodels.runtime.arrays import spread_evenly
from tests.reference.joint_panel import DenseEfficient, DenseJointPanel
from tests.studies import (
    BLADDER_FORMULA,
    bladder,
    close,
    column,
    r_values,
    random_study,
    random_tables,
    shared,
)

BLADDER = {
    "published": ([-1.53869196, 1.31979941, 0.49582116, -0.06570004], 21.933285, [0.420, 0.338]),
    "corrected": ([-1.51800385, 1.29547056, 0.47657391, -0.06778637], 21.361101, [0.424, 0.331]),
}


@pytest.mark.parametrize("equations", BLADDER)
def test_bladder_trial(equations):
    estimates, statistic, se = BLADDER[equations]
    fit = pcm.JointPanel(BLADDER_FORMULA, equations=equations, resamples=4000).fit(bladder())
    close(column(fit, "estimate"), [*estimates, 0.33739080, 0.70305088], 1e-6)
    close(fit.lack_of_fit(10).statistic, statistic, 1e-6)
    # Three Monte Carlo errors of a ratio of SEs from 4,000 and 2,000 draws.
    np.testing.assert_allclose(column(fit, "se", "response"), se, rtol=3 * np.sqrt(1 / 8000 + 1 / 4000))


def test_terminal_fit_matches_r_survival():
    rows = pd.read_csv(shared("readmission.csv"))
    study = pcm.Study.from_frames(visits=rows, id="id", time="t.stop", counts="event", terminal="death")
    fit = pcm.JointPanel("event ~ chemo + sex + dukes", resamples=0).fit(study)
    model_based = r_values("readmission", "coxph death Breslow (model SE)")
    close(column(fit, "estimate", "terminal"), model_based.estimate, 1e-8)
    close(column(fit, "se", "terminal"), model_based.se, 1e-8)
    robust = np.sqrt((fit.influence()["terminal"] ** 2).sum())
    close(robust, r_values("readmission", "coxph death Breslow (robust SE)").se, 1e-8)


CASES = {
    "continuous": ("a ~ arm + age", {}, {}),
    "two arms": ("a ~ arm", {}, {"weight": lambda t: 1 / (1 + t)}),
    "ties": ("a ~ arm + dose", {"ties": True}, {}),
    "ties and continuous": ("a ~ age", {"ties": True}, {}),
    "no deaths": ("a ~ arm + age", {"deaths": False, "ties": True}, {}),
    "weight and tau": ("a ~ dose + age", {}, {"weight": lambda t: 1 / (1 + t), "tau": 3.0}),
}


@pytest.fixture(params=[0, 1000], ids=["along groups", "along draws"])
def either_kernel(request, monkeypatch):
    monkeypatch.setattr(perturbed, "FEW_PATTERNS", request.param)


@pytest.mark.usefixtures("either_kernel")
@pytest.mark.parametrize("equations", ["corrected", "published"])
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_sweeps_equal_the_dense_equations(case, seed, equations):
    formula, data, settings = CASES[case]
    study = random_study(seed, **data)
    fit = pcm.JointPanel(formula, equations=equations, resamples=0, **settings).fit(study)
    estimator, design = fitted_of(fit).estimator, fitted_of(fit).prepared.design
    assert len(np.unique(design.subject)) < design.n
    dense = DenseJointPanel(design, published=equations == "published", **settings)
    close(estimator.estimate, dense.draw(np.zeros(design.n)), 1e-8)

    normal = np.random.default_rng(seed).normal(size=(design.n, 4))
    close(estimator.resampler.estimates(normal), [dense.draw(z) for z in normal.T], 1e-8)

    probes = estimator.probes()
    paths, h = PatternPaths(estimator.resampler, probes), probes.matrix(design.x)
    close(paths.observed(), dense.residual_paths(h), 1e-8)
    close(paths.null(normal), np.dstack([dense.null_paths(h, z) for z in normal.T]), 1e-8)
    cuts = np.array(list(itertools.product(*map(np.unique, design.x.T))))
    below = (design.x[None] <= cuts[:, None]).all(axis=2)
    close(fit.lack_of_fit(2).statistic, np.abs(dense.residual_paths(below)).max() / np.sqrt(design.n), 1e-8)


@pytest.mark.parametrize("settings", [{}, {"equations": "published"}, {"weight": "efficient"}])
@pytest.mark.parametrize(
    ("right", "weights"),
    [("arm + age + strata(site) + offset(log(days))", "days"), ("arm + strata(dose)", None)],
)
def test_designed_studies_equal_the_dense_equations(right, weights, settings):
    fit = pcm.JointPanel(f"a ~ {right}", resamples=0, case_weights=weights, **settings).fit(
        random_study(2, 60)
    )
    estimator, design = fitted_of(fit).estimator, fitted_of(fit).prepared.design
    dense = (
        DenseEfficient(design) if "weight" in settings else DenseJointPanel(design, published=bool(settings))
    )
    normal = np.random.default_rng(2).normal(size=(design.n, 2))
    close(estimator.estimate, dense.draw(np.zeros(design.n)), 1e-8)
    close(estimator.resampler.estimates(normal), [dense.draw(z) for z in normal.T], 1e-8)
    probes = estimator.probes()
    paths, h = PatternPaths(estimator.resampler, probes), probes.matrix(design.x)
    close(paths.observed(), dense.residual_paths(h), 1e-8)
    close(paths.null(normal), np.dstack([dense.null_paths(h, z) for z in normal.T]), 1e-8)


@pytest.mark.usefixtures("either_kernel")
def test_draws_over_several_blocks_of_groups_equal_the_dense_ones():
    fit = pcm.JointPanel("a ~ arm + age", resamples=0).fit(random_study(3, 300, ties=True))
    normal = np.random.default_rng(3).normal(size=(300, 2))
    dense = DenseJointPanel(fitted_of(fit).prepared.design)
    close(fitted_of(fit).estimator.resampler.estimates(normal), [dense.draw(z) for z in normal.T], 1e-8)


@pytest.mark.parametrize("equations", ["corrected", "published"])
def test_paths_on_a_coarse_grid_are_those_of_the_full_one_at_its_times(equations):
    keys = random_tables(6)
    keys["visits"].loc[keys["visits"].id.isin(keys["subjects"].id[::2]), "a"] = 0
    model = pcm.JointPanel("a ~ dose", equations=equations, resamples=0)
    estimator = fitted_of(model.fit(pcm.Study.from_frames(**keys))).estimator
    probes, normal = estimator.probes(), np.random.default_rng(6).normal(size=(estimator.design.n, 3))
    chosen = spread_evenly(np.arange(len(probes.times)), len(probes.times) // 2)
    full, coarse = (
        PatternPaths(estimator.resampler, replace(probes, times=t))
        for t in (probes.times, probes.times[chosen])
    )
    assert len(coarse.times) < len(chosen)
    close(coarse.observed(), full.observed()[:, chosen], 1e-10)
    close(coarse.null(normal), full.null(normal)[:, chosen], 1e-10)


def test_at_risk_weight_is_the_share_still_followed():
    study = random_study(4)
    named = pcm.JointPanel("a ~ arm", weight="at_risk", resamples=20).fit(study)
    spelt_out = pcm.JointPanel(
        "a ~ arm", weight=lambda t: np.mean(study.followup >= float(t)), resamples=20
    ).fit(study)
    pd.testing.assert_frame_equal(named.table(), spelt_out.table(), rtol=1e-9)
    assert (
        abs(column(named, "estimate")[0] - column(pcm.JointPanel("a ~ arm").fit(study), "estimate")[0]) > 1e-3
    )


def test_without_resamples_only_the_terminal_fit_has_standard_errors():
    table = pcm.JointPanel("a ~ arm", resamples=0).fit(random_study(1)).table()
    assert table.se.isna().tolist() == [True, True, False]


def test_rounded_risks_stay_close_to_the_exact_fit():
    study = random_study(5, 2000)
    exact = pcm.JointPanel("a ~ arm + age", resamples=50).fit(study)
    rounded = pcm.JointPanel("a ~ arm + age", resamples=50, risk_levels=256).fit(study)
    close((column(rounded, "estimate") - column(exact, "estimate")) / column(exact, "se"), 0, 0.1)
    close(column(rounded, "se") / column(exact, "se"), 1, 0.05)
    assert any("rounded" in note for note in rounded.notes)


def test_an_arm_without_deaths_names_the_terminal_stage():
    keys = random_tables(1)
    keys["subjects"]["died"] &= keys["subjects"].arm == 0
    with pytest.raises(pcm.FitError, match=r"terminal fit has no finite solution.*'arm'"):
        pcm.JointPanel("a ~ age + arm").fit(pcm.Study.from_frames(**keys))


def test_events_only_at_one_extreme_name_the_response_stage():
    keys = random_tables(1, deaths=False)
    top = keys["subjects"].query("dose == 3").id
    keys["visits"].loc[~keys["visits"].id.isin(top), "a"] = 0
    with pytest.raises(pcm.FitError, match=r"response fit has no finite solution.*'dose'"):
        pcm.JointPanel("a ~ age + dose").fit(pcm.Study.from_frames(**keys))


def test_a_covariate_that_varies_only_before_the_first_death_is_singular():
    keys = random_tables(2)
    subjects = keys["subjects"]
    first = subjects.end.idxmin()
    subjects.loc[first, "died"] = False
    subjects["odd"] = (subjects.index == first) * 1.0
    subjects.loc[subjects.end.nsmallest(2).index[1], ["odd", "died"]] = [2.0, False]
    with pytest.raises(pcm.FitError, match=r"terminal fit is singular.*'odd'"):
        pcm.JointPanel("a ~ age + odd").fit(pcm.Study.from_frames(**keys))

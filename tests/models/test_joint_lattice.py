"""The joint model's lattice: the exact sets when it is fine enough, and close to them at its defaults."""

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from pcmodels.inference.residual_processes import Pools
from pcmodels.models.joint import engines
from pcmodels.models.joint.engines import LATTICE, LATTICE_OF_CHECKS, Engines
from pcmodels.models.joint.exact.sets import Rounding
from pcmodels.models.joint.lattice.grid import Fineness, binned
from pcmodels.runtime import threads
from tests.reference.joint_panel import DenseEfficient, DenseJointPanel
from tests.studies import QUARTERLY, close, column, quarterly, random_study

CASES = {
    "continuous": ("arm + age", {}, {}),
    "two arms": ("arm", {}, {"weight": lambda t: 1 / (1 + t), "tau": 3.0}),
    "ties": ("arm + dose", {"ties": True}, {}),
    "no deaths": ("arm + age", {"deaths": False}, {}),
    "designed": ("arm + age + strata(site) + offset(log(days))", {}, {"case_weights": "days"}),
    "efficient": ("arm + age + strata(dose)", {}, {"weight": "efficient", "case_weights": "days"}),
}


def on_lattice(fit, factor):
    exact = fitted_of(fit).estimator
    estimator = type(exact)(exact.settings, exact.design)
    estimator.engines = Engines(Fineness(factor), Fineness(factor))
    return estimator.fit()


@pytest.fixture
def always_lattice(monkeypatch):
    for name in ("MOST_EXACT_WORK", "WORK_OF_A_LATTICE", "MOST_WORK_FOR_DRAWS"):
        monkeypatch.setattr(engines, name, 0)


@pytest.mark.parametrize("case", CASES)
def test_a_lattice_with_every_value_equals_the_dense_equations(case, monkeypatch):
    monkeypatch.setattr("pcmodels.models.joint_panel.estimator.LATTICE_OF_CHECKS", Fineness(1000))
    right, data, settings = CASES[case]
    fit = pcm.JointPanel(f"a ~ {right}", resamples=0, **settings).fit(random_study(2, 60, **data))
    found, exact, design = on_lattice(fit, 1000), fitted_of(fit).estimator, fitted_of(fit).prepared.design
    timing = {key: settings[key] for key in ("weight", "tau")} if "tau" in settings else {}
    dense = DenseEfficient(design) if case == "efficient" else DenseJointPanel(design, **timing)
    dense.is_linear, normal = True, np.random.default_rng(2).normal(size=design.n)
    close(found.estimate, dense.draw(np.zeros(design.n)), 1e-8)
    close(found.estimate + normal @ found.influence, dense.draw(normal), 1e-8)
    close(found.leverage(), exact.leverage(), 1e-10)
    close(found.observed_and_expected(), exact.observed_and_expected(), 1e-9)

    probes, process = found.probes(), found.residual_process()
    cuts = probes.matrix(design.x)[:: max(len(probes) // 5, 1)]
    paths_of = process.influence_paths(probes.times, Pools(np.arange(design.n), design.n))
    close([process.path(h, probes.times) for h in cuts], dense.residual_paths(cuts), 1e-8)
    close([normal @ paths_of(h) for h in cuts], dense.null_paths(cuts, normal), 1e-8)
    pools = Pools(np.arange(design.n) % 7, 7)
    close(process.influence_paths(probes.times, pools)(cuts[0]), pools.sum(paths_of(cuts[0])), 1e-9)


@pytest.mark.parametrize("design", [{}, {"tied": True}, {"deaths": 10}, {"skewed": True}], ids=str)
def test_a_coarse_lattice_holds_nobody_who_has_left_and_has_the_equations_derivative(design):
    estimator = on_lattice(pcm.JointPanel(QUARTERLY, resamples=0).fit(quarterly(500, **design)), 3)
    lattice, root = estimator.sets.sets[0], estimator.coefficients("response")
    is_held = lattice.reach[:, None, None] >= lattice.members.bands[0].queries.low.reshape(lattice.shape)
    is_held &= lattice.level[:, None, None] < np.arange(lattice.shape[0])[:, None]
    assert is_held.any()
    assert not (is_held & (lattice.design.followup[:, None, None] < lattice.times)).any()
    close(
        lattice.members.add_sums(np.ones(500), np.ones((500, 1)), np.zeros((*lattice.shape, 1)))[..., 0],
        is_held.sum(axis=0),
        0,
    )
    equation = estimator.sets.equation(estimator.response_marks(estimator.totals[0]))
    slopes = [(equation(root - step)[0] - equation(root + step)[0]) / 2e-5 for step in 1e-5 * np.eye(6)]
    close(equation(root)[1], slopes, 1e-4)


def test_bins_keep_ties_together_and_follow_a_long_tail():
    values = np.concatenate([np.zeros(500), np.exp(2 * np.random.default_rng(1).normal(size=500))])
    means, sizes, position = binned(values, 40)
    close(means, pd.Series(values).groupby(position).mean(), 1e-9)
    assert (len(means) <= 40, len(set(position[:500])), sizes.sum(), sizes[-1]) == (True, 1, 501, 1)
    close(binned(values[495:505], 6)[0], np.unique(values[495:505]), 0)


@pytest.mark.parametrize("design", [{}, {"tied": True}, {"deaths": 30}, {"skewed": True}], ids=str)
def test_the_default_is_close_to_the_exact_fit_and_says_so(design):
    study = quarterly(4000, **design)
    rounded, exact = (pcm.JointPanel(QUARTERLY, risk_levels=own).fit(study) for own in ("auto", None))
    close((column(rounded, "estimate") - column(exact, "estimate")) / column(exact, "se"), 0, 0.2)
    assert (exact.notes, "on a lattice of" in rounded.notes[0]) == ([], True)
    assert len(fitted_of(rounded).draws) == 0
    close(column(rounded, "se")[:12], np.sqrt((rounded.influence() ** 2).sum())[:12], 1e-12)


def test_the_cox_fits_share_of_the_influence_predicts_draws_that_rebuild_the_sets():
    study = pcm.JointPanelGenerator(n=4000, covariate="normal", eta=1, phi1=-2, phi2=2).draw()
    linear = fitted_of(pcm.JointPanel("count ~ x").fit(study)).estimator
    exact = fitted_of(pcm.JointPanel("count ~ x", resamples=2).fit(study)).estimator
    normal = np.random.default_rng(1).normal(size=(4000, 40))
    rebuilt = (exact.resampler.estimates(normal) - exact.estimate - normal.T @ exact.influence)[:, 1]
    predicted = normal.T @ (linear.influence - exact.influence)[:, 1]
    assert np.corrcoef(rebuilt, predicted)[0, 1] > 0.9
    close(predicted.std() / rebuilt.std(), 1, 0.15)


@pytest.mark.parametrize(
    ("n", "settings", "expected"),
    [
        (900, {}, (Rounding(), Rounding())),
        (1200, {}, (Rounding(), LATTICE)),
        (4000, {}, (LATTICE, LATTICE)),
        (4000, {"resamples": 0}, (LATTICE, LATTICE)),
        (4000, {"resamples": 50}, (Rounding(), Rounding())),
        (25_000, {"resamples": 50}, (LATTICE, LATTICE)),
        (4000, {"risk_levels": 64}, (Rounding(64), LATTICE)),
        (4000, {"equations": "published"}, (Rounding(), Rounding())),
    ],
)
def test_size_and_settings_choose_the_engines(n, settings, expected):
    fitted = fitted_of(pcm.JointPanel(QUARTERLY, resamples=0).fit(quarterly(n))).estimator
    terminal = {"terminal": fitted.state["terminal"]}
    assert type(fitted)(pcm.JointPanel(QUARTERLY, **settings), fitted.design, terminal).engines == expected


@pytest.mark.parametrize(
    ("settings", "released"),
    [
        ({}, [0.5143292094, 0.0304742284, 0.5204350622, 0.0132095425]),
        (
            {"risk_levels": None, "weight": "efficient"},
            [0.5274036179, 0.0267793847, 0.5204350622, 0.0132095425],
        ),
        ({"risk_levels": 32}, [0.5136213832, 0.0285306427, 0.5188722319, 0.0131584016]),
    ],
)
def test_a_number_of_resamples_gives_the_results_of_release_0a1450f(settings, released):
    study = pcm.JointPanelGenerator(n=4000, covariate="normal", phi1=-1, phi2=1).draw()
    table = pcm.JointPanel("count ~ x", resamples=10, **settings).fit(study).table()
    close(table[["estimate", "se"]].to_numpy()[:2].ravel(), released, 1e-9)


@pytest.mark.usefixtures("always_lattice")
def test_resamples_on_the_lattice_are_honoured():
    study = random_study(1, 1000)
    own, none, drawn, refitted = (
        pcm.JointPanel("a ~ arm + age + cluster(ward)", **settings).fit(study)
        for settings in ({}, {"resamples": 0}, {"resamples": 2000}, {"resamples": 4, "variance": "bootstrap"})
    )
    assert [len(fitted_of(fit).draws) for fit in (own, none, drawn, refitted)] == [0, 0, 2000, 4]
    assert none.table().se[:4].isna().all()
    close(column(drawn, "se") / column(own, "se"), 1, 3 / np.sqrt(2 * 2000))


@pytest.mark.usefixtures("always_lattice")
def test_the_lattice_ignores_threads_and_is_stored_with_its_fit(monkeypatch, tmp_path):
    monkeypatch.setattr(threads, "THRESHOLD_FACTOR", 0)
    study, found = random_study(1, 1100), []
    for count in ("1", "3"):
        monkeypatch.setenv("PCMODELS_THREADS", count)
        fit = pcm.JointPanel("a ~ arm + age + strata(site)", weight="efficient").fit(study)
        found.append([*fit.covariance().to_numpy().ravel(), *fit.lack_of_fit(20).null_statistics])
    close(*found, 0)
    fit.save(tmp_path / "fit.parquet")
    monkeypatch.setattr(engines, "LATTICE", Fineness(5))
    pd.testing.assert_frame_equal(
        pcm.load_fit(tmp_path / "fit.parquet").table(), fit.table(), check_exact=True
    )


def test_the_checks_on_the_lattice_find_a_missing_square():
    study = quarterly(4000, curvature=0.15)
    fit = pcm.JointPanel(QUARTERLY).fit(study)
    curved = pcm.JointPanel(f"{QUARTERLY} + I(z1 ** 2)").fit(study)
    assert fit.lack_of_fit(200).p_value < 0.01 < curved.lack_of_fit(200).p_value
    refitted = on_lattice(curved, LATTICE_OF_CHECKS.factor)
    squared = refitted.estimate[6] ** 2 / (refitted.influence[:, 6] ** 2).sum()
    close(fit.functional_form().statistic[0], squared, 1e-4)

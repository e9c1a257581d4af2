"""The joint models of a measurement, of several counts, and with a freer model of death."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from pcmodels.inference.residual_processes import Pools
from pcmodels.models.joint import engines
from pcmodels.models.joint.engines import EVERY_VALUE
from pcmodels.models.joint.lattice.sets import Cells
from pcmodels.models.joint_panel.residuals import PatternPaths
from tests.reference.common import case_weight_derivatives
from tests.reference.joint_longitudinal import DenseJointLongitudinal
from tests.reference.joint_panel import DenseEfficient, DenseJointPanel
from tests.studies import close, column, crossing_hazards, random_study, random_tables

OWN_DEATHS = [
    ("arm + age", {"terminal_formula": "~ age + strata(arm)"}, {}),
    ("arm + age", {"terminal_formula": "~ strata(arm, site)"}, {"ties": True}),
    ("arm + age + strata(site)", {"terminal_formula": "~ lab + strata(arm)", "case_weights": "days"}, {}),
]


@pytest.fixture
def every_value(monkeypatch):
    """So that standard errors and checks are on the exact sets too."""
    for model in ("joint_panel", "joint_longitudinal"):
        monkeypatch.setattr(f"pcmodels.models.{model}.estimator.LATTICE_OF_CHECKS", EVERY_VALUE)
    monkeypatch.setattr(engines, "LATTICE", EVERY_VALUE)  # after those imports, which would keep it


def check_against(fit, dense):
    estimator, design = fitted_of(fit).estimator, fitted_of(fit).prepared.design
    dense.is_linear, normal = True, np.random.default_rng(2).normal(size=design.n)
    close(estimator.estimate, dense.draw(np.zeros(design.n)), 1e-8)
    close(estimator.estimate + normal @ estimator.influence, dense.draw(normal), 1e-8)
    process, h = estimator.residual_process(), (design.x[:, 1] <= np.median(design.x[:, 1])) * 1.0
    paths = process.influence_paths(dense.times, Pools(np.arange(design.n), design.n))(h)
    close(process.path(h, dense.times), dense.residual_paths(h), 1e-8)
    close(normal @ paths, dense.null_paths(h, normal), 1e-8)


@pytest.mark.usefixtures("every_value")
@pytest.mark.parametrize(
    ("right", "settings", "data"),
    [
        ("arm + age + arm:t", {}, {}),
        ("arm + dose + arm:I(t ** 2) + dose:t", {}, {"ties": True}),
        ("arm + age", {}, {"deaths": False}),
        ("arm + age + age:t + strata(site)", {"case_weights": "days"}, {}),
        ("arm + age", {"terminal_formula": "~ lab + age"}, {}),
        *OWN_DEATHS,
    ],
)
def test_a_measurement_equals_the_dense_equations(right, settings, data):
    fit = pcm.JointLongitudinal(f"y ~ {right}", **settings).fit(random_study(2, 60, **data))
    dense = DenseJointLongitudinal(fitted_of(fit).prepared.design)
    check_against(fit, dense)
    close(fit.residuals().residual * dense.case, dense.martingale(dense.beta, dense.gamma).sum(axis=0), 1e-8)
    close(fitted_of(fit).estimator.leverage().sum(axis=0), 1, 0.35)


@pytest.mark.usefixtures("every_value")
def test_influence_with_the_sets_held_fixed_is_the_numerical_one(monkeypatch):
    monkeypatch.setattr(Cells, "score_gradient", lambda _: None)
    fit = pcm.JointLongitudinal("y ~ arm + age + arm:t").fit(random_study(2, 40))
    dense, subjects = DenseJointLongitudinal(fitted_of(fit).prepared.design), [0, 7, 21]
    close(
        fit.influence().to_numpy()[subjects, :5],
        case_weight_derivatives(dense.with_case_weights, 40, subjects),
        1e-6,
    )


@pytest.mark.usefixtures("every_value")
@pytest.mark.parametrize("weight", ["one", "efficient"])
@pytest.mark.parametrize(("right", "settings", "data"), OWN_DEATHS)
def test_counts_with_baselines_of_their_own_equal_the_dense_equations(right, settings, data, weight):
    fit = pcm.JointPanel(f"a ~ {right}", weight=weight, **settings).fit(random_study(2, 60, **data))
    check_against(
        fit, (DenseEfficient if weight == "efficient" else DenseJointPanel)(fitted_of(fit).prepared.design)
    )
    assert not any("lattice" in note for note in fit.notes)


@pytest.mark.parametrize("terminal", ["~ lab + age", "~ 1"])
def test_draws_with_other_covariates_for_death_equal_the_dense_ones(terminal):
    fit = pcm.JointPanel("a ~ arm + age", terminal_formula=terminal, resamples=0).fit(random_study(2, 50))
    estimator, normal = fitted_of(fit).estimator, np.random.default_rng(2).normal(size=(50, 2))
    dense, probes = DenseJointPanel(estimator.design), estimator.probes()
    close(estimator.resampler.estimates(normal), [dense.draw(z) for z in normal.T], 1e-8)
    probes = probes.only(np.arange(0, len(probes), 9), dense.times)
    paths, h = PatternPaths(estimator.resampler, probes), probes.matrix(estimator.design.x)
    close(paths.null(normal), np.dstack([dense.null_paths(h, z) for z in normal.T]), 1e-8)
    assert any("assumed not to depend on lab" in note for note in fit.notes) == ("lab" in terminal)


@pytest.mark.parametrize("weight", ["one", "efficient"])
@pytest.mark.parametrize("n", [50, 1000])
def test_several_counts_are_their_own_fits_with_shared_multipliers(weight, n):
    keys = random_tables(3, n, ties=n > 50)
    keys["visits"]["both"], keys["counts"] = keys["visits"].a + keys["visits"].b, ["a", "b", "both"]
    study, model = pcm.Study.from_frames(**keys), pcm.JointPanel("a + b ~ arm + age", weight=weight)
    model = replace(model, resamples=20) if n == 50 else model
    common, separate = model.fit(study), replace(model, effects="by_type").fit(study)
    first, second, summed = (
        replace(model, formula=f"{left} ~ arm + age").fit(study) for left in keys["counts"]
    )
    pd.testing.assert_frame_equal(common.table(), summed.table())
    assert separate.table().term[:4].tolist() == ["arm[a]", "age[a]", "arm[b]", "age[b]"]
    numbers = ["estimate", "se", "lower", "upper", "p_value"]
    close(separate.table()[numbers], pd.concat([first.table()[:2], second.table()])[numbers], 1e-9)

    parts = [fitted_of(own).draws if n == 50 else own.influence().to_numpy() for own in (first, second)]
    differences, gap = (
        (parts[0] - parts[1])[:, :2],
        (column(first, "estimate") - column(second, "estimate"))[:2],
    )
    covariance = np.cov(differences.T) if n == 50 else differences.T @ differences
    close(separate.tests().statistic, gap @ np.linalg.solve(covariance, gap), 1e-7)
    linear = replace(model, effects="by_type", resamples="auto").fit(study).tests()
    close(np.sqrt(common.tests().statistic), np.sqrt(linear.statistic), 0.5 if n == 50 else 1e-9)
    close(separate.residuals().expected, first.residuals().expected + second.residuals().expected, 1e-9)

    def paths(fit):
        process, probes = fitted_of(fit).estimator.residual_process(), fitted_of(fit).estimator.probes()
        return np.column_stack([process.observed(probes)[0], next(iter(process.null(probes, 1, 3)))[2][0]])

    close(paths(separate), paths(first) + paths(second), 1e-8)


def test_the_published_equations_take_one_count():
    with pytest.raises(pcm.ConfigError, match="Several counts"):
        pcm.JointPanel("a + b ~ arm", equations="published")


def test_a_type_without_events_is_named():
    keys = random_tables(3)
    keys["visits"]["b"] = 0
    study = pcm.Study.from_frames(**keys)
    assert pcm.JointPanel("a + b ~ arm").fit(study).tests().p_value.isna().all()
    with pytest.raises(pcm.FitError, match="no events of type 'b'"):
        pcm.JointPanel("a + b ~ arm", effects="by_type").fit(study)


def test_the_origin_and_units_of_the_response_and_of_time():
    keys, model = random_tables(4, 80), pcm.JointLongitudinal("y ~ arm + age + arm:t")
    expected = model.fit(pcm.Study.from_frames(**keys)).table()
    keys["visits"] = keys["visits"].assign(y=1e4 + 50 * keys["visits"].y, t=365 * keys["visits"].t)
    keys["subjects"]["end"] *= 365
    found, factors = (
        model.fit(pcm.Study.from_frames(**keys)).table(),
        np.array([50, 50, 50 / 365, 1, 1, 1, 1]),
    )
    numbers = ["estimate", "se", "lower", "upper"]
    close(found[numbers] / factors[:, None], expected[numbers], 1e-7)


def test_without_deaths_it_agrees_with_lin_and_ying():
    study = pcm.JointLongitudinalGenerator(n=20_000, death_rate=0).draw()
    joint, marginal = (
        model("y ~ x + z + x:time").fit(study) for model in (pcm.JointLongitudinal, pcm.Longitudinal)
    )
    close((column(joint, "estimate") - column(marginal, "estimate")) / column(marginal, "se"), 0, 0.5)


@pytest.mark.parametrize("visits", ["poisson", "scheduled"])
def test_it_recovers_what_a_mean_among_survivors_misses(visits):
    generator = pcm.JointLongitudinalGenerator(n=20_000, visits=visits)
    joint, marginal = (
        model(generator.formula).fit(generator.draw()) for model in (pcm.JointLongitudinal, pcm.Longitudinal)
    )
    truth = np.array(list(generator.truth.values()))
    close((column(joint, "estimate") - truth) / column(joint, "se"), 0, 3)
    assert column(marginal, "upper")[1] < generator.beta_z - 0.05
    assert joint.warnings == []
    assert "joint_longitudinal" in marginal.warnings[-1]


def test_visits_that_react_to_the_last_result_warn():
    fit = pcm.JointLongitudinal("y ~ x + x:time").fit(pcm.VisitWeightedGenerator(n=2000).draw())
    assert any(
        "changes the time to the next visit" in text and "visit_weighted" in text for text in fit.warnings
    )


def test_the_remedy_for_crossing_hazards_works(tmp_path):
    study, model = crossing_hazards(20_000, 1), pcm.JointPanel("count ~ x", weight="efficient")
    assert "terminal_formula: ~ age + strata(arm)" in model.fit(study).warnings[0]
    fit = replace(model, terminal_formula="~ strata(x)").fit(study)
    assert (fit.warnings, fit.table().process.tolist()) == ([], ["response", "visits"])
    close((fit.contrasts().estimate + 0.5) / fit.contrasts().se, 0, 3)

    # Death is at a latent time with survival 4 / (4 + t), which the second arm's clock distorts.
    fit.save(tmp_path / "fit.parquet")
    loaded, truth = pcm.load_fit(tmp_path / "fit.parquet"), 4 / (4 + np.array([0.25, 3, 1, 2 + 0.35 * 2.5]))
    close(loaded.predict({"x": [0, 1]}, [0.25, 3], quantity="survival", resamples=0).estimate, truth, 0.015)
    close(loaded.standardise("x", [0.25, 3], resamples=0).estimate[:4], truth, 0.015)
    pd.testing.assert_frame_equal(loaded.contrasts(), fit.contrasts(), check_exact=True)


def test_a_coarse_lattice_across_baselines_is_close_to_the_exact_fit():
    study = pcm.JointLongitudinalGenerator(n=800).draw()
    model = pcm.JointLongitudinal("y ~ x + z + x:time", terminal_formula="~ z + strata(x)")
    rounded, exact = model.fit(study), replace(model, risk_levels=None).fit(study)
    close((column(rounded, "estimate") - column(exact, "estimate")) / column(exact, "se"), 0, 0.2)
    assert (exact.notes, "on a lattice" in rounded.notes[0]) == ([], True)


@pytest.mark.parametrize(
    ("settings", "n", "message"),
    [
        ({"terminal_formula": "~ strata(arm)", "equations": "published"}, 40, "need `equations: corrected`"),
        ({"terminal_formula": "~ strata(arm)", "risk_levels": 32}, 40, "must be `auto` or null"),
        ({"terminal_formula": "~ age + strata(arm)", "risk_levels": None}, 1500, "Set `risk_levels: auto`"),
        ({"terminal_formula": "~ strata(ward, site)"}, 200, "the most is 20"),
        (
            {"terminal_formula": "~ age + cluster(ward)"},
            40,
            r"^cluster\(\) and offset\(\) belong in `formula`",
        ),
    ],
)
def test_refusals(settings, n, message):
    with pytest.raises((pcm.ConfigError, pcm.DataError), match=message):
        pcm.JointPanel("a ~ arm", **settings).fit(random_study(1, n))

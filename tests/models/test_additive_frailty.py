import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from tests.reference.additive_frailty import DenseAdditiveFrailty, additive_both_theta
from tests.reference.common import case_weight_derivatives, probe_on_grid
from tests.studies import ROOT, close, column, random_study, random_tables, readmission

READMISSION = "event ~ chemo + sex + dukes"
REFERENCE = {
    "joint": (
        {},
        [
            -0.08343867,
            -0.23066519,
            0.18554363,
            3.07839712,
            0.08594924,
            -0.02677787,
            0.10366114,
            1.56532751,
            1.21916108,
        ],
        [0.47491304, -0.05814961],
    ),
    "printed": (
        {"equations": "published"},
        [
            -0.08447158,
            -0.22739583,
            0.17980147,
            2.86910349,
            0.08567710,
            -0.02617486,
            0.10238591,
            1.47004976,
            1.12084888,
        ],
        [0.48152998, -0.05581450],
    ),
    "naive": (
        {"frailty": "none"},
        [-0.09198619, -0.19358484, 0.12276165, 1.15269243, 0.08017657, -0.02209565, 0.08809140, 0.67131599],
        [0.56527428, -0.01522974],
    ),
}


@pytest.mark.parametrize("case", REFERENCE)
def test_readmission(case):
    settings, estimate, baselines = REFERENCE[case]
    with pytest.warns(pcm.FitWarning, match="survival above 1"):
        fit = pcm.AdditiveFrailty(READMISSION, resamples=0, **settings).fit(
            readmission(reference={"sex": "Male"})
        )
    close(column(fit, "estimate"), estimate, 1e-6)
    at_zero = {"chemo": ["NonTreated"], "sex": ["Male"], "dukes": ["A-B"]}
    curves = [
        fit.predict(at_zero, 365 / 365.25, quantity=q).estimate[0]
        for q in ("cumulative_rate", "cumulative_hazard")
    ]
    close(curves, baselines, 1e-6)


def test_readmission_bootstrap_and_fitted_counts():
    fit = pcm.AdditiveFrailty(READMISSION, resamples=600).fit(readmission())
    # Three Monte Carlo errors of a ratio of SEs from 600 and 300 draws with a kurtosis of 5.
    se = [0.084, 0.080, 0.090, 0.809, 0.029, 0.024, 0.027, 0.438, 0.304]
    np.testing.assert_allclose(column(fit, "se"), se, rtol=3 * np.sqrt(1 / 600 + 1 / 300))
    design = fitted_of(fit).prepared.design
    observed, fitted = fitted_of(fit).estimator.count_paths(design.x[:, 3:].T, np.array([0.5, 2, 10]))
    close([observed[0, 0], np.diff(observed)[0, 1]], [58, 24], 0)
    close([fitted[0, 0], np.diff(fitted)[0, 1]], [74.6, 9.1], 0.1)


def test_readmission_has_no_negative_association():
    with pytest.raises(pcm.FitError, match=r"response fit found no solution.*frailty: shared"):
        pcm.AdditiveFrailty(READMISSION, frailty="negative", resamples=0).fit(readmission())


@pytest.mark.parametrize(("unit", "theta"), [(1, 0.904), (1 / 12, 0.058), (1 / 365.25, 0.0019)])
def test_an_additive_frailty_depends_on_its_unit(unit, theta):
    fit = pcm.AdditiveFrailty(READMISSION, frailty="additive", frailty_unit=unit, resamples=0).fit(
        readmission()
    )
    np.testing.assert_allclose(column(fit, "estimate", "frailty"), theta, rtol=0.03)


def test_bladder1():
    rows = pd.read_csv(ROOT / "resources" / "bladder1.csv")
    rows[["start", "stop"]] /= 12
    flags = {"event": {"column": "status", "values": [1]}, "terminal": {"column": "status", "values": [2, 3]}}
    study = pcm.Study.from_frames(events=rows, id="id", start="start", time="stop", **flags)

    def estimate(**settings):
        fit = pcm.AdditiveFrailty("event ~ treatment + number + size", resamples=0, **settings).fit(study)
        assert "116 subjects, 189 events, 28 terminal events" in repr(fit)
        return column(fit, "estimate")

    joint = [
        0.02405317,
        -0.29514056,
        0.15968942,
        -0.01619232,
        0.00676538,
        0.03370890,
        0.00415374,
        -0.01612882,
        0.41525832,
    ]
    naive = [
        0.02063278,
        -0.29020013,
        0.14910312,
        -0.00826955,
        0.00629166,
        0.02996822,
        0.00372022,
        -0.01453434,
    ]
    close(estimate(), joint, 1e-7)
    close(estimate(frailty="none"), naive, 1e-7)
    close(estimate(equations="published")[-1], 0.40701364, 1e-7)


def test_no_frailty_matches_timereg():
    fixtures = ROOT / "tests" / "fixtures"
    study = pcm.read_study(
        events=fixtures / "untied_events.csv",
        id="id",
        start="start",
        time="stop",
        event="event",
        terminal="death",
    )
    fit = pcm.AdditiveFrailty("event ~ arm + age + lab", frailty="none").fit(study)
    close(
        fit.table()[["estimate", "se"]],
        pd.read_csv(fixtures / "timereg_values.csv")[["estimate", "se"]],
        1e-8,
    )


VARIANTS = {
    "shared": ({}, {}),
    "published": ({"equations": "published"}, {"published": True}),
    "own covariates": ({"terminal_formula": "~ dose + arm"}, {}),
    "none": ({"frailty": "none"}, {"frailty": "none"}),
    "additive": ({"frailty": "additive", "frailty_unit": 0.5}, {"frailty": "additive", "unit": 0.5}),
    "negative": ({"frailty": "negative"}, {"frailty": "negative"}),
}


@pytest.mark.parametrize(
    ("right", "varying"), [("arm + dose", False), ("arm + lab", False), ("arm + lab", True)]
)
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_equals_the_dense_equations(variant, ties, right, varying):
    settings, dense_settings = VARIANTS[variant]
    keys = random_tables(7, 120, ties=ties, varying=varying, kind="events")
    if variant == "negative":  # thinning the events of those who die makes the association negative
        dies = keys["events"].id.isin(keys["subjects"].query("died").id)
        keys["events"] = keys["events"][~dies | (np.arange(len(dies)) % 5 < 3)]
    fit = pcm.AdditiveFrailty(f"event ~ {right}", resamples=0, **settings).fit(pcm.Study.from_frames(**keys))
    design, estimator = fitted_of(fit).prepared.design, fitted_of(fit).estimator
    dense = DenseAdditiveFrailty(design, **dense_settings)
    close(estimator.estimate, dense.estimate, 1e-8)
    close(fit.residuals().residual, dense.dm.sum(axis=1), 1e-7)
    chosen = np.sort(
        np.random.default_rng(1).choice(np.flatnonzero(design.followup < design.followup.max()), design.n)
    )
    # The resample keeps the study's finer grid, which changes only the error of the midpoint rule.
    close(estimator.resampled_estimate(chosen), estimator.refit(design.take(chosen)).estimate, 1e-3)
    h = (design.x[:, 1] > 0.5) * 1.0
    paths = np.subtract(*estimator.count_paths(h[None], dense.t))
    close(paths[0], np.cumsum((probe_on_grid(design, h, dense.t) * dense.dm).sum(axis=0)), 1e-6)


def test_influence_without_frailty_is_the_numerical_one():
    fit = pcm.AdditiveFrailty("event ~ arm + lab", frailty="none").fit(
        random_study(8, ties=True, varying=True, kind="events")
    )
    design = fitted_of(fit).prepared.design
    numerical = case_weight_derivatives(
        lambda case: DenseAdditiveFrailty(design, "none", case=case).estimate, design.n, [0, 5, 9]
    )
    close(fit.influence().iloc[[0, 5, 9]], numerical, 1e-7)


def test_failed_resamples_are_counted_and_reported():
    keys = random_tables(1, 60, kind="events")
    keys["subjects"]["rare"] = (keys["subjects"].id == keys["subjects"].id[keys["subjects"].end.idxmax()]) * 1
    with pytest.warns(pcm.FitWarning, match=r"of 50 resamples had no solution"):
        fit = pcm.AdditiveFrailty("event ~ rare", resamples=50).fit(pcm.Study.from_frames(**keys))
    assert fit.failed_resamples == np.isnan(fitted_of(fit).draws[:, 0]).sum() > 5


def test_theta_needs_deaths():
    study = random_study(1, deaths=False, kind="events")
    with pytest.raises(pcm.FitError, match="frailty: none"):
        pcm.AdditiveFrailty("event ~ arm").fit(study)
    assert column(pcm.AdditiveFrailty("event ~ arm", frailty="none").fit(study), "process").tolist() == [
        "response"
    ]


def test_an_additive_frailty_needs_its_unit():
    with pytest.raises(pcm.ConfigError, match="frailty_unit"):
        pcm.AdditiveFrailty("event ~ arm", frailty="additive")


@pytest.mark.parametrize("unit", [1.0, 0.8])
def test_additive_both_equals_its_transcription(unit):
    """The fit takes the integral on 40 slices of each period, so theta agrees only to that accuracy."""
    study = pcm.AdditiveFrailtyGenerator(n=400, association="additive_both").draw(3)
    fit = pcm.AdditiveFrailty("event ~ x", frailty="additive_both", frailty_unit=unit, resamples=0).fit(study)
    design = fitted_of(fit).prepared.design
    dense = DenseAdditiveFrailty(design, "none")
    close(column(fit, "estimate")[:2], dense.estimate, 1e-8)
    close(column(fit, "estimate")[2] / additive_both_theta(design, dense.beta, unit), 1, 0.005)

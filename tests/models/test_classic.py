import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from tests.models.checks import check_against_dense, subject_paths
from tests.reference import classic
from tests.studies import bladder, close, column, r_values, random_study, readmission, skin

BLADDER = "new_tumours ~ initial_tumours + largest_cm + thiotepa"
READMISSION = "event ~ chemo + sex + dukes"


@pytest.mark.parametrize(
    ("model", "formula", "study", "dataset", "method", "tolerance"),
    [
        (pcm.PanelRate, BLADDER, bladder, "blaTum", "rate", 1e-5),
        (pcm.PanelRate, BLADDER, bladder, "blaTum", "AEE (tol 1e-9)", 1e-5),
        (pcm.PanelRate, "count ~ age + male + dfmo + priorTumor", skin, "skinTumor", "rate", 1e-5),
        (pcm.PanelPseudo, BLADDER, bladder, "blaTum", "MPL (tol 1e-9)", 1e-5),
        (pcm.RecurrentRate, READMISSION, readmission, "readmission", "LWYY Breslow (robust SE)", 1e-8),
        (
            pcm.RecurrentMean,
            READMISSION,
            readmission,
            "readmission",
            "recreg Ghosh-Lin IPCW (KM censoring)",
            1e-3,
        ),
    ],
)
def test_matches_r(model, formula, study, dataset, method, tolerance):
    fit, expected = model(formula).fit(study()), r_values(dataset, method)
    close(column(fit, "estimate"), expected.estimate, tolerance)
    if expected.se.notna().all():
        close(column(fit, "se"), expected.se, tolerance)


def test_panel_frailty_on_the_bladder_trial():
    close(column(pcm.PanelFrailty(BLADDER).fit(bladder()), "estimate"), [0.284446, 0.033270, -0.601262], 1e-6)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("model", "dense", "varying"),
    [
        (pcm.RecurrentRate, classic.dense_recurrent_rate, True),
        (pcm.RecurrentMean, classic.dense_recurrent_mean, False),
    ],
)
def test_recurrent_models_equal_the_dense_equations(model, dense, varying, ties):
    fit = model("event ~ arm + lab").fit(random_study(2, 30, kind="events", ties=ties, varying=varying))
    check_against_dense(fit, lambda case: dense(fitted_of(fit).prepared.design, case))


@pytest.mark.parametrize(
    ("model", "dense", "data"),
    [
        (pcm.PanelRate, classic.em_panel_rate, {"ties": True}),
        (pcm.PanelRate, classic.em_panel_rate, {"ties": True, "varying": True}),
        (pcm.PanelFrailty, classic.em_panel_frailty, {"ties": True}),
        (pcm.PanelPseudo, classic.dense_panel_pseudo, {"ties": True}),
        (pcm.PanelPseudo, classic.dense_panel_pseudo, {}),
    ],
)
def test_panel_models_equal_the_textbook_algorithms(model, dense, data):
    fit = model("a ~ arm + lab").fit(random_study(3, **data))
    close(column(fit, "estimate"), dense(fitted_of(fit).prepared.design), 1e-8)


@pytest.mark.parametrize("varying", [False, True])
def test_panel_rate_meets_the_optimality_conditions_at_continuous_times(varying):
    fit = pcm.PanelRate("a ~ arm + lab").fit(random_study(4, 80, varying=varying))
    design, found = fitted_of(fit).prepared.design, fitted_of(fit).estimator.state["response"]
    times, inside = classic.interval_matrix(design)
    # Each spell has its share of the stretch from one visit time to the next.
    opens, steps = np.append(0, times[:-1]), np.bincount(found["support"], found["sizes"], len(times))
    overlap = np.minimum(design.spell_end[:, None], times) - np.maximum(design.spell_start[:, None], opens)
    by_spell = np.maximum(overlap, 0) / (times - opens) * np.exp(design.z @ found["coefficients"])[:, None]
    own = design.subject[:, None] == design.spell_subject
    weight = inside * (own @ by_spell)
    excess = design.response[:, 0] / np.maximum(weight @ steps, 1e-300) - 1
    gradient = excess @ weight
    assert gradient.max() < 1e-7
    close(gradient[steps > 0], 0, 1e-7)
    close(excess @ (own * ((inside * steps) @ by_spell.T)) @ design.z, 0, 1e-7)


@pytest.mark.parametrize(
    ("model", "varying"), [(pcm.PanelRate, True), (pcm.PanelPseudo, False), (pcm.PanelFrailty, False)]
)
def test_panel_influence_is_the_numerical_one(model, varying):
    """Among 300 copies of the study, one subject more or less is a small change of case weight."""
    fit = model("a ~ arm + lab").fit(random_study(5, ties=True, varying=varying))
    estimator, design, copies = fitted_of(fit).estimator, fitted_of(fit).prepared.design, 300
    times, process = np.unique(design.time), estimator.residual_process()

    def both(chosen):
        refit = estimator.refit(design.take(np.sort(chosen)))
        return np.append(refit.estimate * copies, refit.residual_process().path(refit.design.x[:, 0], times))

    everyone = np.tile(np.arange(design.n), copies)
    for subject in np.unique(design.subject)[[0, 7]]:
        numerical = (both(np.append(everyone, subject)) - both(np.delete(everyone, subject))) / 2
        analytic = np.append(
            (process.scores @ process.solve(np.eye(process.gradient.shape[1], 2)))[subject] / design.scale,
            subject_paths(estimator, design.x[:, 0], times)[subject],
        )
        close(analytic, numerical, 1e-4)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("model", [pcm.PanelRate, pcm.PanelPseudo, pcm.PanelFrailty])
def test_small_studies_converge(model, ties):
    """Among these are studies whose last subject has events only at the end, where the shape runs off."""
    for seed in range(15):
        assert 0 < column(model("a ~ age").fit(random_study(seed, 60, ties=ties)), "se")[0] < 0.1
    sparse = pcm.JointPanelGenerator(n=40, covariate="levels", beta=-0.2, gamma=0.2, eta=0).draw(8)
    assert 0 < column(model("count ~ x").fit(sparse), "se")[0] < 1

import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from tests.models.checks import check_against_dense, subject_paths
from tests.reference.common import probe_on_grid
from tests.reference.multivariate_panel import DenseMultivariatePanel
from tests.studies import bladder, close, column, random_study, skin

SKIN = "countBC + countSC ~ dfmo + priorTumor + age + male"


def monte_carlo(p, *draws):
    """Three standard errors of a difference of p-values, and the rounding of the reference."""
    return 3 * np.sqrt(p * (1 - p) * sum(1 / count for count in draws)) + 0.005


def test_skin_cancer_trial():
    fit = pcm.MultivariatePanel(SKIN).fit(skin())
    expected = {
        "response": (
            [-0.31931955, 0.075893089, 0.0053132882, 0.23816537],
            [0.20145039, 0.0084601128, 0.0092530776, 0.19803145],
        ),
        "visits": (
            [0.010255325, 0.0071397230, 0.0058511784, -0.022361920],
            [0.054454867, 0.0045116215, 0.0023725535, 0.055273137],
        ),
        "dropout": (
            [6.0856428e-5, -1.1355829e-6, 5.1481799e-6, 9.4911864e-6],
            [7.1896961e-5, 7.0348371e-6, 3.2656953e-6, 7.1603769e-5],
        ),
    }
    for process, (estimate, se) in expected.items():
        np.testing.assert_allclose(column(fit, "estimate", process), estimate, rtol=1e-6)
        np.testing.assert_allclose(column(fit, "se", process), se, rtol=1e-6)
    check = fit.lack_of_fit(500)
    close(check.statistic, 19.843716, 1e-6)
    close(check.p_value, 0.03, monte_carlo(0.03, 500, 2000))


def test_skin_cancer_by_type():
    fit = pcm.MultivariatePanel(SKIN, effects="by_type").fit(skin())
    age = fit.table().query("process == 'response'").set_index("term").loc[["age[countBC]", "age[countSC]"]]
    close(age[["estimate", "se"]], [[-0.0139, 0.0089], [0.0494, 0.0162]], 5e-5)
    contrasts = np.hstack([np.eye(4), -np.eye(4)])
    difference = contrasts @ column(fit, "estimate", "response")
    variance = contrasts @ fit.covariance().to_numpy()[:8, :8] @ contrasts.T
    for each in (fit, pcm.MultivariatePanel(SKIN).fit(skin())):
        close(
            each.tests().set_index("test").statistic["common_effects"],
            difference @ np.linalg.solve(variance, difference),
            1e-8,
        )


def test_bladder_trial():
    fit = pcm.MultivariatePanel("new_tumours ~ thiotepa + initial_tumours").fit(bladder())
    close(
        column(fit, "estimate"),
        [-1.3418127, 0.22819236, 0.70292341, -0.036143780, 0.013752173, -0.0013866198],
        1e-7,
    )
    close(
        column(fit, "se"),
        [0.35633272, 0.059256183, 0.16585132, 0.052111507, 0.0075401171, 0.0016925544],
        1e-7,
    )
    check = fit.lack_of_fit(4000)
    close(check.statistic, 26.670551, 1e-6)
    close(check.p_value, 0.36, monte_carlo(0.36, 4000, 10000))

    fit = pcm.MultivariatePanel("new_tumours ~ thiotepa + largest_cm + initial_tumours").fit(bladder())
    close(column(fit, "estimate", "response"), [-1.3492609, -0.075055463, 0.21719529], 1e-7)
    close(column(fit, "se", "response"), [0.35918482, 0.11253701, 0.060818593], 1e-7)
    check = fit.lack_of_fit(4000)
    close(check.statistic, 29.293039, 1e-6)
    close(check.p_value, 0.58, monte_carlo(0.58, 4000, 10000))


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("seed", [1, 2])
def test_equals_the_dense_equations(seed, ties, varying):
    study = random_study(seed, 30, ties=ties, varying=varying)
    fit = pcm.MultivariatePanel("a + b ~ arm + lab", weight="at_risk" if ties else "one").fit(study)
    design, probes = fitted_of(fit).prepared.design, fitted_of(fit).estimator.probes()
    dense = check_against_dense(
        fit, lambda case: DenseMultivariatePanel(design, at_risk_weight=ties, case=case)
    )
    close(fit.influence(), dense.influence(), 1e-8)
    h = probes.values(3, design.x)
    paths = subject_paths(fitted_of(fit).estimator, h, probes.times)
    close(paths, dense.null_coefficients(probe_on_grid(design, h, probes.times)), 1e-8)


def test_by_type_equals_separate_dense_fits():
    fit = pcm.MultivariatePanel("a + b ~ arm + lab", effects="by_type").fit(random_study(3, varying=True))
    separate = [DenseMultivariatePanel(fitted_of(fit).prepared.design, column=k) for k in range(2)]
    close(column(fit, "estimate", "response"), np.concatenate([dense.beta for dense in separate]), 1e-8)
    close(fit.influence()["response"], np.hstack([dense.influence()[:, :2] for dense in separate]), 1e-8)
